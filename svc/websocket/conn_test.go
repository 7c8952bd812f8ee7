package websocket

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

// The lengths lie on both sides of those at which a reply congests the queue or pauses its publisher.
func TestPublishedRepliesPrecedePongsAndClose(t *testing.T) {
	var input string
	var want []string
	for _, n := range []int{1, 2000, 200 << 10, 100 << 10, testenv.Size(1 << 20), 300 << 10} {
		input += fromClient.frame(0x82, noise(n)) + fromClient.frame(0x89, "1") + fromClient.frame(0x89, "2")
		want = append(want, "binary "+noise(n), "pong 1", "pong 2")
	}
	input, want = input+fromClient.frame(0x81, "last"), append(want, "text last")
	enginetest.EachTransport(t, svc.Config{}, func(r enginetest.Rig) {
		g := NewGroup(svc.GroupConfig{})
		server := site{r, true}.serve(Config{}, func() *spy { return newMemberSpy(g) })
		for closing, end := range map[string]string{
			"close 1000": fromClient.close(NormalClosure, ""),
			"close 1002": fromClient.frame(0x83, ""),
			"close 1009": fromClient.header(0x82, 2<<20) + strings.Repeat("x", 2<<20),
		} {
			c, _ := server.connect()
			written := make(chan error, 1)
			go func() { _, err := c.Write([]byte(input + end)); written <- err }()
			c.expect(want...)
			c.expect(closing)
			c.expectEOF()
			require.NoError(r, wait.For(r, written))
		}
	})
}

func TestSendsFromAnyGoroutine(t *testing.T) {
	enginetest.EachPlain(t, svc.Config{}, func(r enginetest.Rig) {
		g, ctx, count := NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow}), wait.Context(r), testenv.Size(400)
		c, h := site{Rig: r}.serve(Config{}, newEchoSpy).connect()
		conn := wait.For(r, h.opened)
		require.NoError(r, g.Join(conn))
		message := func(sender, i int) string { return fmt.Sprint(sender, " ", i, strings.Repeat(".", i%50*400)) }
		senders := []func(msg []byte) error{
			func(msg []byte) error { return conn.Send(Text, msg) },
			func(msg []byte) error { return conn.SendWait(ctx, Text, msg) },
			func(msg []byte) error { return g.PublishWait(ctx, Text, msg) },
			func(msg []byte) error { _, err := c.Write([]byte(c.frame(0x81, string(msg)))); return err },
		}
		var wg sync.WaitGroup
		for sender, send := range senders {
			wg.Go(func() {
				for i := range count {
					if err := send([]byte(message(sender, i))); err != nil {
						r.Error(err)
						return
					}
				}
			})
		}
		next := make([]int, len(senders))
		for range count * len(senders) {
			frame := c.next()
			sender := int(frame[len("text ")] - '0')
			enginetest.RequireSame(r, "text "+message(sender, next[sender]), frame)
			next[sender]++
		}
		wg.Wait()
	})
}

func TestNothingFollowsTheCloseFrame(t *testing.T) {
	enginetest.EachPlain(t, svc.Config{}, func(r enginetest.Rig) {
		server := site{Rig: r}.serve(Config{}, newEchoSpy)
		for range testenv.Size(40) {
			c, h := server.connect()
			conn, g := wait.For(r, h.opened), NewGroup(svc.GroupConfig{})
			var wg sync.WaitGroup
			accepted, received := 0, 0
			wg.Go(func() {
				for accepted < 2000 && conn.Send(Text, []byte("sent")) == nil {
					accepted++
				}
			})
			wg.Go(func() {
				for range 500 {
					_ = g.Join(conn)
					_ = g.Publish(nil, Text, []byte("published"))
				}
			})
			frame := c.next()
			require.NoError(r, conn.Close(NormalClosure, ""))
			for ; frame != "close 1000"; frame = c.next() {
				received += strings.Count(frame, "sent")
			}
			wg.Wait()
			require.Equal(r, accepted, received)
			c.Send(c.close(NormalClosure, ""))
			c.expectEOF()
		}
	})
}

func TestShutdownSaysGoingAway(t *testing.T) {
	eachSite(t, func(s site) {
		c, h := s.serve(Config{}, newEchoSpy).connect()
		s.Engine.Drain()
		c.expect("close 1001")
		c.Send(c.close(GoingAway, ""))
		c.expectEOF()
		require.NoError(s, wait.For(s, h.closed))
		require.NoError(s, s.Engine.Wait(wait.Context(s)))
	})
}

func TestKeptWriterPanics(t *testing.T) {
	var kept *Writer
	p := simulate(t).serve(Config{}, "", newSpy(func(w *Writer, _ Type, _ []byte) error { kept = w; return nil }))
	p.Send(p.frame(0x81, ""))
	require.PanicsWithValue(t, "websocket: Writer used after HandleMessage returned", func() { _ = kept.Send(Text, nil) })
}
