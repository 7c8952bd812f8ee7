package proactor_test

import (
	"context"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
)

func TestOrderOfARound(t *testing.T) {
	var order []string
	note := func(s string) func() { return func() { order = append(order, s) } }
	eachWith(t, proactor.Config{AfterRound: note("after")}, func(t *testing.T, r *rig) {
		order = nil
		h, _ := r.pair()
		_, err := h.Write(hooked("x", note("release")), proactor.Request{Done: func(proactor.Result) { note("completion")() }})
		require.NoError(t, err)
		require.NoError(t, r.Post(note("post")))
		r.AfterFunc(0, note("timer"))
		ran, err := r.RunOnce(-1)
		require.NoError(t, err)
		assert.Equal(t, 3, ran)
		assert.Equal(t, []string{"timer", "post", "release", "completion", "after"}, order)
	})
}

func TestLoopControl(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		out, in := r.pair()
		read := r.do(out.Read, msgblock.New(1))
		start := time.Now()
		ran, err := r.RunOnce(5 * time.Millisecond)
		require.NoError(t, err)
		assert.Zero(t, ran)
		assert.GreaterOrEqual(t, time.Since(start), 5*time.Millisecond)

		go r.Wake()
		_, err = r.RunOnce(-1)
		require.NoError(t, err)

		require.NoError(t, r.Post(func() {
			assert.ErrorIs(t, r.Run(context.Background()), proactor.ErrRunning)
			go r.End()
		}))
		require.NoError(t, r.Run(wait.Context(t)))
		assert.True(t, r.Ended())
		_, err = r.RunOnce(0)
		assert.ErrorIs(t, err, proactor.ErrEnded)
		r.Reset()

		ctx, cancel := context.WithCancel(t.Context())
		r.AfterFunc(0, func() { go cancel() })
		assert.ErrorIs(t, r.Run(ctx), context.Canceled)

		r.do(in.Write, text("x"))
		assert.Equal(t, "x", read.ok())
	})
}

type ticker struct {
	reactor.BaseHandler
	values []any
	closed error
}

func (k *ticker) HandleTimeout(_ time.Time, value any) error {
	k.values = append(k.values, value)
	return nil
}

func (k *ticker) HandleClose(_ int, cause error) { k.closed = cause }

func TestTimers(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		k := new(ticker)
		schedule := func(value string, delay, interval time.Duration) *reactor.Timer {
			timer, err := r.Schedule(k, value, delay, interval)
			require.NoError(t, err)
			return timer
		}
		assert.True(t, schedule("cancelled", 0, 0).Cancel())
		assert.True(t, schedule("reset", time.Hour, 0).Reset(0, 0))
		schedule("tick", time.Millisecond, 100*time.Microsecond)
		r.until(func() bool { return len(k.values) >= 3 })
		assert.Equal(t, []any{"reset", "tick", "tick"}, k.values[:3])
		assert.Equal(t, 1, r.CancelTimers(k))

		schedule("never", time.Hour, 0)
		require.NoError(t, r.Close())
		assert.ErrorIs(t, k.closed, proactor.ErrClosed)
		_, err := r.Schedule(k, nil, 0, 0)
		assert.ErrorIs(t, err, proactor.ErrClosed)
	})
}

func TestPostedCompletionsAreBoundedAndSurviveClose(t *testing.T) {
	eachWith(t, proactor.Config{PostLimit: 1}, func(t *testing.T, r *rig) {
		c := r.call()
		require.NoError(t, r.PostCompletion(proactor.Result{Token: c, Moved: 7, Block: text("made up")}, c.done))
		assert.ErrorIs(t, r.PostCompletion(proactor.Result{Block: text("x")}, c.done), proactor.ErrPostLimit)
		require.NoError(t, r.Close())
		assert.Equal(t, "made up", c.ok())
		assert.EqualValues(t, 7, c.Moved)
	})
}

func TestNoWakeUpIsLost(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		h, _ := r.pair()
		r.background()
		completed := make(chan struct{}, 1)
		req := proactor.Request{Done: func(proactor.Result) { completed <- struct{}{} }}
		for i := range testenv.Size(2000) {
			op, err := h.WaitReadable(req)
			require.NoError(t, err)
			if i%2 == 0 {
				runtime.Gosched()
			}
			op.Cancel()
			wait.For(t, completed)
		}
	})
}

func TestEndlessCompletionsStarveNothing(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		busy, _ := r.pair()
		var again proactor.Request
		again.Done = func(proactor.Result) { _, _ = busy.Write(nil, again) }
		again.Done(proactor.Result{})
		out, in := r.pair()
		r.AfterFunc(time.Millisecond, func() { _, _ = in.Write(text("x"), proactor.Request{}) })
		assert.Equal(t, "x", r.do(out.Read, msgblock.New(1)).ok())
	})
}

func eachGroup(t *testing.T, test func(t *testing.T, g *proactor.Group)) {
	each(t, func(t *testing.T, r *rig) {
		g, err := proactor.NewGroup(3, proactor.Config{Backend: r.Backend()})
		require.NoError(t, err)
		defer func() { _ = g.Close() }()
		test(t, g)
	})
}

func TestGroupDealsConnectionsToEveryLoop(t *testing.T) {
	eachGroup(t, func(t *testing.T, g *proactor.Group) {
		listener, addr := (&rig{Proactor: g.Loops()[0], t: t}).listener()
		homes := make(chan *proactor.Proactor, 6)
		for range cap(homes) {
			_, err := listener.Accept(msgblock.New(8), proactor.Request{Done: func(accepted proactor.Result) {
				if assert.NoError(t, accepted.Err) {
					homes <- accepted.Conn.Proactor()
					_, _ = accepted.Conn.Write(accepted.Block, proactor.Request{})
				}
			}})
			require.NoError(t, err)
		}
		ended := make(chan error)
		go func() { ended <- g.Run(t.Context()) }()
		served := map[*proactor.Proactor]int{}
		for range cap(homes) {
			enginetest.RoundTrip(t, enginetest.Dial(t, addr), "x")
			served[wait.For(t, homes)]++
		}
		for _, p := range g.Loops() {
			assert.Equal(t, 2, served[p])
		}
		g.End()
		assert.NoError(t, wait.For(t, ended))
		assert.True(t, g.Ended())
		g.Reset()
		assert.False(t, g.Ended())

		require.NoError(t, g.Next().Post(func() { _ = g.Close() }))
		assert.ErrorIs(t, g.Run(wait.Context(t)), proactor.ErrClosed)
	})
}

func TestGoexitInOneLoopStopsTheGroup(t *testing.T) {
	eachGroup(t, func(t *testing.T, g *proactor.Group) {
		require.NoError(t, g.Next().Post(runtime.Goexit))
		assert.True(t, exits(t, func() { _ = g.Run(context.Background()) }))
	})
}
