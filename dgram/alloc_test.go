//go:build linux && !race && !goacedebug

package dgram_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestNoAllocationPerDatagram(t *testing.T) {
	onLAN(t, func(t *testing.T) {
		ctx := wait.Context(t)
		dual, other := listen(t, ":0"), listen(t, ":0")
		chained := listen(t, "127.0.0.1:0")
		h := to(chained.Addr())
		feed := listenWith(t, "127.0.0.1:0", reportAll)
		p, urgent := make([]byte, 8), marked(feed.Addr(), 0xb8)
		urgent.Interface, urgent.UseInterface = indexOf(t, "lo"), true
		rounds := map[string]round{
			"feed": func() error {
				if err := feed.Send(ctx, p, urgent); err != nil {
					return err
				}
				_, _, err := feed.Receive(ctx, p)
				return err
			},
			"single":  singleRound(t),
			"batch":   batchRound(t, dgram.Config{NoOffload: true}),
			"offload": batchRound(t, dgram.Config{}),
			"zone":    exchange(t, other, dual, addr(fmt.Sprintf("[fe80::a1%%%d]:%d", indexOf(t, "a0"), dual.Addr().Port()))),
			"chain": func() error {
				if err := chained.SendBlock(ctx, msgblock.CopyString("body").Prepend([]byte("head")), h); err != nil {
					return err
				}
				b, _, err := chained.ReceiveBlock(ctx)
				b.Release()
				return err
			},
		}
		for _, backend := range []svc.Backend{svc.URing, svc.Epoll} {
			server := new(testHandler).serve(t, startEngine(t, svc.Config{Backend: backend}), listen(t, ":0"), oneLoop)
			client := listen(t, "127.0.0.1:0")
			// The client has to wait here, with a context that can end.
			rounds[fmt.Sprint("echo on ", backend)] = exchange(t, client, client, addr("127.0.0.1:0").WithPort(server.Addr().Port()))
		}
		for name, round := range rounds {
			var err error
			assert.Zero(t, testing.AllocsPerRun(200, func() { err = errors.Join(err, round()) }), name)
			assert.NoError(t, err, name)
		}
	})
}
