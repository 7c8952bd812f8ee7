package svc_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/svctest"
)

// A mirror sends each message back, apart from two that make it fail.
type mirror struct{ svc.BaseHandler }

func (mirror) HandleMessage(w *svc.Writer, msg []byte) error {
	switch string(msg) {
	case "panic":
		panic("as asked")
	case "fail":
		return errors.New("as asked")
	}
	return w.Send(msg)
}

var byLine = svc.ConnConfig{Framing: frame.LF()}

func simulate(t *testing.T, cfg svc.Config) *svctest.Engine {
	cfg.Logger = slog.New(slog.DiscardHandler)
	e := svctest.NewEngine(cfg)
	t.Cleanup(e.Close)
	return e
}

func kibibytes(n int) string { return strings.Repeat("x", n<<10) }

func TestConnStatsFollowTheConnection(t *testing.T) {
	e := simulate(t, svc.Config{})
	e.Advance(time.Hour)
	p := e.Connect(mirror{}, svc.ConnConfig{Framing: frame.LF(), HighWater: 4})
	e.Advance(3 * time.Second)
	p.StallAfter(1)
	p.Send("hello\nwor")
	e.Advance(2 * time.Second)
	assert.Equal(t, svc.ConnStats{
		BytesIn: 9, BytesOut: 1, Queued: 5, Held: 3, Age: 5 * time.Second, Idle: 2 * time.Second, Paused: svc.PausedByCongestion,
	}, p.Conn().Stats())
	assert.EqualValues(t, 3, e.Engine().Stats().Held)
	p.Unstall()
	p.Send("ld\n")
	assert.Equal(t, svc.ConnStats{BytesIn: 12, BytesOut: 12, Age: 5 * time.Second}, p.Conn().Stats())
	assert.Zero(t, e.Engine().Stats().Held)
}

func TestClosesAreCountedByCause(t *testing.T) {
	e := simulate(t, svc.Config{MemoryBudget: 64 << 10})
	e.Connect(mirror{}, byLine).CloseWrite()
	e.Connect(mirror{}, byLine).Reset()
	e.Connect(mirror{}, svc.ConnConfig{IdleTimeout: time.Second})
	e.Connect(mirror{}, svc.ConnConfig{Framing: frame.LF().WithMax(2)}).Send("long\n")
	slow := e.Connect(mirror{}, svc.ConnConfig{HighWater: 8, SendLimit: 8, KeepReading: true})
	slow.Stall()
	slow.Send("12345")
	slow.Send("67890")
	e.Connect(mirror{}, byLine).Send(kibibytes(100))
	e.Connect(mirror{}, byLine).Conn().Abort()
	e.Connect(mirror{}, byLine).Send("panic\n")
	e.Connect(mirror{}, byLine).Send("fail\n")
	e.Connect(mirror{}, byLine)
	e.Advance(time.Minute)
	e.Close()
	assert.Equal(t, svc.CloseCounts{
		Orderly: 1, Network: 1, Timeout: 1, Protocol: 1, Slow: 1, Memory: 1, Aborted: 1, Stopped: 1, Panic: 1, Other: 1,
	}, e.Engine().Stats().Closes)
}

func TestBudgetClosesTheLargestAndServesTheRest(t *testing.T) {
	for name, hoard := range map[string]func(p *svctest.Peer){
		"an unfinished frame": func(p *svctest.Peer) { p.Send(kibibytes(70)) },
		"queued output": func(p *svctest.Peer) {
			p.Stall()
			require.NoError(t, p.Conn().Send(msgblock.CopyString(kibibytes(150))))
		},
		"a handler's own buffer": func(p *svctest.Peer) {
			require.NoError(t, p.Conn().Post(func() error { p.Conn().SetUnfinished(150 << 10); return nil }))
		},
	} {
		e := simulate(t, svc.Config{MemoryBudget: 256 << 10})
		large := e.Connect(mirror{}, byLine)
		hoard(large)
		e.Settle()
		var small []*svctest.Peer
		for !large.Closed() {
			require.Less(t, len(small), 256, name)
			small = append(small, e.Connect(mirror{}, byLine))
			small[len(small)-1].Send(kibibytes(1))
			require.LessOrEqual(t, e.Engine().Stats().MemoryUsed, int64(256<<10), name)
		}
		require.ErrorIs(t, large.Cause(), svc.ErrMemoryBudget, name)
		require.Greater(t, len(small), 10, name)
		for _, p := range small {
			p.Send("\n")
			require.Equal(t, kibibytes(1)+"\n", p.Output(), name)
		}
		stats := e.Engine().Stats()
		assert.Zero(t, stats.MemoryUsed+stats.Held, name)
	}
}

type submitter struct {
	svc.BaseHandler
	workers *svc.Workers
}

func (h submitter) HandleInput(c *svc.Conn, b *msgblock.Block) error { return h.workers.Submit(c, b) }

func TestInputThatWaitsForAGoroutineCountsUntilItIsTaken(t *testing.T) {
	e := simulate(t, svc.Config{MemoryBudget: 100 << 10})
	var n *svc.NetConn
	p := e.Connect(svc.NewNetHandler(func(opened *svc.NetConn) { n = opened }), svc.ConnConfig{})
	p.Send("0123456789")
	assert.EqualValues(t, 10, e.Engine().Stats().MemoryUsed)
	_, err := n.Read(make([]byte, 4))
	require.NoError(t, err)
	assert.EqualValues(t, 6, p.Conn().Stats().Held)
	p.Reset()
	assert.Zero(t, e.Engine().Stats().MemoryUsed)
	require.NoError(t, n.Close())

	workers := svc.NewWorkers(1, func(ctx context.Context, _ *svc.Conn, b *msgblock.Block) error {
		b.Release()
		<-ctx.Done()
		return nil
	})
	p = e.Connect(submitter{workers: workers}, byLine)
	p.Send(strings.Repeat(kibibytes(1)+"\n", 120))
	assert.ErrorIs(t, p.Cause(), svc.ErrMemoryBudget)
	workers.Close()
	require.NoError(t, workers.Wait(wait.Context(t)))
	stats := e.Engine().Stats()
	assert.Zero(t, stats.MemoryUsed+stats.Held)
}

func TestFrameTimeoutEndsATrickle(t *testing.T) {
	e := simulate(t, svc.Config{})
	p := e.Connect(mirror{}, svc.ConnConfig{Framing: frame.LF(), FrameTimeout: 10 * time.Second})
	e.Advance(time.Hour) // between frames
	p.Send("a")
	for range 5 { // each read ends one frame and begins the next
		e.Advance(9 * time.Second)
		p.Send("\na")
	}
	p.Conn().Pause()
	e.Advance(time.Hour)
	p.Conn().Resume()
	for range 9 {
		e.Advance(time.Second)
		p.Send("a")
	}
	require.False(t, p.Closed())
	e.Advance(time.Second)
	assert.ErrorIs(t, p.Cause(), svc.ErrFrameTimeout)
}

func TestPausesDoNotRenewTheFrameTimeout(t *testing.T) {
	e := simulate(t, svc.Config{})
	p := e.Connect(mirror{}, svc.ConnConfig{Framing: frame.LF(), FrameTimeout: 10 * time.Second})
	p.Send("a")
	for range 3 {
		e.Advance(3 * time.Second)
		p.Conn().Pause()
		e.Advance(time.Hour)
		p.Conn().Resume()
	}
	require.False(t, p.Closed())
	e.Advance(time.Second)
	assert.ErrorIs(t, p.Cause(), svc.ErrFrameTimeout)
}

// A collector takes each frame as a part of one message that never ends.
type collector struct{ svc.BaseHandler }

func (collector) HandleInput(c *svc.Conn, b *msgblock.Block) error {
	b.Release()
	c.SetUnfinished(1)
	return nil
}

func TestFramesDoNotRenewTheTimeOfAnUnfinishedMessage(t *testing.T) {
	e := simulate(t, svc.Config{})
	p := e.Connect(collector{}, svc.ConnConfig{Framing: frame.LF(), FrameTimeout: 10 * time.Second})
	for range 2 {
		p.Send("part\n")
		e.Advance(5 * time.Second)
	}
	assert.ErrorIs(t, p.Cause(), svc.ErrFrameTimeout)
}

func TestBudgetFreesWhatWaitsForBusyWorkers(t *testing.T) {
	e := simulate(t, svc.Config{MemoryBudget: 16 << 10})
	busy := make(chan struct{})
	workers := svc.NewWorkers(1, func(ctx context.Context, _ *svc.Conn, b *msgblock.Block) error {
		b.Release()
		close(busy)
		<-ctx.Done()
		return nil
	})
	e.Connect(submitter{workers: workers}, byLine).Send("first\n")
	wait.For(t, busy)
	p := e.Connect(submitter{workers: workers}, byLine)
	whole := msgblock.CopyString(kibibytes(32))
	defer whole.Release()
	view, err := whole.Slice(0, whole.Len())
	require.NoError(t, err)
	require.NoError(t, p.Conn().Post(func() error { return workers.Submit(p.Conn(), view) }))
	p.Send("x")
	assert.ErrorIs(t, p.Cause(), svc.ErrMemoryBudget)
	assert.EqualValues(t, 1, whole.Refs())
	workers.Close()
	require.NoError(t, workers.Wait(wait.Context(t)))
}

func TestBudgetFreesTheInputOfANetConn(t *testing.T) {
	e := simulate(t, svc.Config{MemoryBudget: 16 << 10})
	var n *svc.NetConn
	p := e.Connect(svc.NewNetHandler(func(opened *svc.NetConn) { n = opened }), svc.ConnConfig{})
	p.Send(kibibytes(12))
	p.CloseWrite()
	e.Connect(svc.NewNetHandler(func(other *svc.NetConn) { t.Cleanup(func() { _ = other.Close() }) }), svc.ConnConfig{}).Send(kibibytes(8))
	require.ErrorIs(t, p.Cause(), svc.ErrMemoryBudget)
	_, err := n.Read(make([]byte, 1))
	assert.ErrorIs(t, err, svc.ErrMemoryBudget, "neither the input nor an end of file")
}

func TestCauseWhoseMethodsPanicIsCounted(t *testing.T) {
	e := simulate(t, svc.Config{})
	p := e.Connect(mirror{}, byLine)
	require.NoError(t, p.Conn().Post(func() error { return (*net.OpError)(nil) }))
	e.Settle()
	assert.True(t, p.Closed())
	assert.Equal(t, svc.CloseCounts{Other: 1}, e.Engine().Stats().Closes)
}

func TestMemberKnowsHowManyMessagesItMissed(t *testing.T) {
	e := simulate(t, svc.Config{})
	room := svc.NewGroup(svc.GroupConfig{Policy: svc.DropForSlow, LagLimit: 100})
	slow, healthy := e.Connect(mirror{}, svc.ConnConfig{HighWater: 100}), e.Connect(mirror{}, svc.ConnConfig{})
	require.NoError(t, errors.Join(room.Join(slow.Conn()), room.Join(healthy.Conn())))
	slow.Stall()
	for range 100 {
		require.NoError(t, room.Publish(nil, []byte("0123456789")))
		e.Settle()
	}
	slow.Unstall()
	missed := slow.Conn().Stats().Dropped
	assert.Positive(t, missed)
	assert.EqualValues(t, 100-len(slow.Output())/10, missed)
	assert.Zero(t, healthy.Conn().Stats().Dropped)
}
