package proactor_test

import (
	"context"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

// eachBusy runs test on a loop that polls for longer than any test lasts, so
// whatever the loop notices, it notices while polling.
func eachBusy(t *testing.T, test func(t *testing.T, r *rig)) {
	for _, procs := range []int{1, 2} {
		t.Run(fmt.Sprint("GOMAXPROCS=", procs), func(t *testing.T) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(procs))
			eachWith(t, proactor.Config{BusyPoll: time.Hour}, func(t *testing.T, r *rig) {
				require.NoError(t, r.Post(func() {}))
				r.settle()
				test(t, r)
			})
		})
	}
}

// soon calls f from another goroutine, most likely once the loop is polling.
func soon(f func()) { time.AfterFunc(2*time.Millisecond, f) }

func TestNegativeBusyPollIsRefused(t *testing.T) {
	_, err := proactor.New(proactor.Config{BusyPoll: -time.Second})
	assert.ErrorContains(t, err, "BusyPoll is negative: -1s")
}

func TestBusyPollNoticesWork(t *testing.T) {
	eachBusy(t, func(t *testing.T, r *rig) {
		h, peer := r.tcp()
		file := r.adopt(tempFile(t, []byte("stored")))
		results := make(chan string, 1)
		request := proactor.Request{Done: func(result proactor.Result) {
			results <- string(result.Block.AppendTo(nil))
			result.Block.Release()
		}}
		r.background()
		for want, cause := range map[string]func(){
			"post":      func() { _ = r.Post(func() { results <- "post" }) },
			"timer":     func() { r.AfterFunc(time.Millisecond, func() { results <- "timer" }) },
			"stored":    func() { _, _ = file.ReadAt(msgblock.New(6), 0, request) },
			"collected": func() { runtime.GC(); results <- "collected" },
			"input": func() {
				_, _ = h.ReadFull(msgblock.New(5), request)
				soon(func() { _, _ = peer.Write([]byte("input")) })
			},
			"": func() {
				op, _ := h.Read(msgblock.New(1), request)
				soon(func() { op.Cancel() })
			},
		} {
			soon(cause)
			assert.Equal(t, want, wait.For(t, results))
		}
	})
}

func TestBusyPollLetsTheLoopReturn(t *testing.T) {
	eachBusy(t, func(t *testing.T, r *rig) {
		expect := func(want error, run func() error) {
			t.Helper()
			returned := make(chan error, 1)
			go func() { returned <- run() }()
			require.ErrorIs(t, wait.For(t, returned), want)
		}
		rounds := r.rounds
		expect(nil, func() error { _, err := r.RunOnce(2 * time.Millisecond); return err })
		assert.Equal(t, rounds+1, r.rounds, "an empty poll is not a round")

		soon(r.Wake)
		expect(nil, func() error { _, err := r.RunOnce(-1); return err })

		ctx, cancel := context.WithCancel(t.Context())
		soon(cancel)
		expect(context.Canceled, func() error { return r.Run(ctx) })

		soon(r.End)
		expect(nil, func() error { return r.Run(t.Context()) })
		r.Reset()

		soon(func() { _ = r.Close() })
		expect(proactor.ErrClosed, func() error { return r.Run(t.Context()) })
	})
}
