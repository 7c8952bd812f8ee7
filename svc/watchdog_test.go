package svc_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"runtime/pprof"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

type stallRecord struct{ Msg, Peer, Stack string }

// stallRecords is the writer under a JSON logger.
type stallRecords chan stallRecord

func (records stallRecords) Write(line []byte) (int, error) {
	var record stallRecord
	if err := json.Unmarshal(line, &record); err != nil {
		return 0, err
	}
	records <- record
	return len(line), nil
}

// await returns the next record with that function in its stack. A busy machine may cause others.
func (records stallRecords) await(t *testing.T, function string) stallRecord {
	for {
		if record := wait.For(t, records); bytes.Contains([]byte(record.Stack), []byte(function)) {
			return record
		}
	}
}

//go:noinline
func waitForTheDatabase(release <-chan struct{}) { <-release }

func TestStallIsReportedOnceWhileItLasts(t *testing.T) {
	t.Parallel()
	records := make(stallRecords, 1000)
	cfg := svc.Config{StallThreshold: brief, Logger: slog.New(slog.NewJSONHandler(records, nil))}
	for _, cfg.Backend = range enginetest.Backends() {
		r := newRig(t, enginetest.Start(t, cfg))
		release := make(chan struct{})
		c, p := r.connect(svc.ConnConfig{}, &probe{input: func(c *svc.Conn, b *msgblock.Block) error {
			waitForTheDatabase(release)
			return c.Send(b)
		}})
		for range 2 {
			p.Send("x")
			record := records.await(t, "waitForTheDatabase")
			assert.Equal(t, p.LocalAddr().String(), record.Peer)
			assert.NotContains(t, record.Stack, "\n\n", "only the loop's goroutine")
			reported := c.Loop().Stats().CurrentRound
			assert.GreaterOrEqual(t, reported, brief)
			wait.Until(t, func() bool { return c.Loop().Stats().CurrentRound > reported+3*brief })
			for len(records) > 0 {
				assert.NotEqual(t, record.Peer, (<-records).Peer)
			}
			release <- struct{}{}
			p.Expect("x")
		}
		require.NoError(t, c.Loop().Post(func() { waitForTheDatabase(release) }))
		assert.Empty(t, records.await(t, "waitForTheDatabase").Peer)
		close(release)
		assert.GreaterOrEqual(t, r.Engine.Stats().Stalls, int64(3))
	}
}

func TestBlockedLoopStillShowsItsConnections(t *testing.T) {
	eachPlainWith(t, svc.Config{Loops: 2}, func(r *rig) {
		blocked, p := r.connect(svc.ConnConfig{}, echoing())
		other, _ := r.connect(svc.ConnConfig{}, echoing())
		enginetest.RoundTrip(r, p, "hello")
		// On io_uring the peer may have the answer before the loop has seen that send complete.
		wait.Until(r, func() bool { return blocked.Queued() == 0 })
		before, release := blocked.Loop().Stats(), r.holdLoopOf(blocked)
		require.NoError(r, blocked.Loop().Post(func() {}))
		r.send(blocked, "queued")
		wait.Until(r, func() bool { return blocked.Loop().Stats().CurrentRound > brief })

		assert.ElementsMatch(r, []*svc.Conn{blocked, other}, r.Engine.Conns())
		assert.EqualValues(r, 6, blocked.Stats().Queued)
		assert.EqualValues(r, 5, blocked.Stats().BytesIn)
		assert.EqualValues(r, 1, blocked.Loop().Stats().WaitingPosts)
		release()
		r.awaitRounds(blocked)
		after := blocked.Loop().Stats()
		assert.Greater(r, after.Rounds, before.Rounds)
		assert.Greater(r, after.LongestRound, brief)
		assert.GreaterOrEqual(r, after.Busy, after.LongestRound)
	})
}

func TestLoopGoroutinesHaveLabels(t *testing.T) {
	if os.Getenv("GOACE_TEST_LOOPS") != "" {
		t.Skip("a user's goroutine keeps its own labels")
	}
	eachPlainWith(t, svc.Config{Loops: 3, StallThreshold: -time.Second}, func(r *rig) {
		want := fmt.Appendf(nil, `{"goace.backend":"%v", "goace.loop":"2"}`, r.Engine.Backend())
		wait.Until(r, func() bool {
			var profile bytes.Buffer
			require.NoError(r, pprof.Lookup("goroutine").WriteTo(&profile, 1))
			return bytes.Contains(profile.Bytes(), want)
		})
	})
}

// A writerFunc is the writer under a logger.
type writerFunc func()

func (f writerFunc) Write(line []byte) (int, error) {
	f()
	return len(line), nil
}

func TestLoggerThatPanicsAtAStallEndsNothing(t *testing.T) {
	t.Parallel()
	told := make(chan struct{}, 1000)
	logger := slog.New(slog.NewTextHandler(writerFunc(func() {
		told <- struct{}{}
		panic("as asked")
	}), nil))
	engine := enginetest.Start(t, svc.Config{StallThreshold: brief, Logger: logger})
	for range 2 {
		release := make(chan struct{})
		require.NoError(t, engine.Loops()[0].Post(func() { <-release }))
		wait.For(t, told)
		close(release)
	}
}

func TestWaitOutlastsTheReportOfAStall(t *testing.T) {
	t.Parallel()
	told, finish := make(chan struct{}), make(chan struct{})
	logger := slog.New(slog.NewTextHandler(writerFunc(sync.OnceFunc(func() {
		close(told)
		<-finish
	})), nil))
	engine := enginetest.Start(t, svc.Config{StallThreshold: brief, Logger: logger})
	defer close(finish)
	require.NoError(t, engine.Loops()[0].Post(func() { <-told }))
	wait.For(t, told)
	ctx, cancel := context.WithTimeout(t.Context(), 5*brief)
	defer cancel()
	assert.ErrorIs(t, engine.Shutdown(ctx), context.DeadlineExceeded)
}

// onOwnReactor returns an engine on a reactor that the test has yet to run.
func onOwnReactor(t *testing.T, cfg svc.Config) (*svc.Engine, *reactor.Reactor) {
	r, err := reactor.New(reactor.Config{})
	require.NoError(t, err)
	engine, err := svc.StartOn(cfg, r)
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = r.Close()
		wait.For(t, engine.Done())
	})
	return engine, r
}

func TestGoexitEndsTheRound(t *testing.T) {
	t.Parallel()
	engine, r := onOwnReactor(t, svc.Config{})
	require.NoError(t, r.Post(runtime.Goexit))
	var running sync.WaitGroup
	running.Go(func() { _ = r.Run(t.Context()) })
	running.Wait()
	assert.Zero(t, engine.Loops()[0].Stats().CurrentRound, "or the watchdog would report it")
}

func TestStallShowsTheGoroutineThatRunsTheLoopNow(t *testing.T) {
	t.Parallel()
	records, release := make(stallRecords, 1000), make(chan struct{})
	_, r := onOwnReactor(t, svc.Config{StallThreshold: 10 * brief, Logger: slog.New(slog.NewJSONHandler(records, nil))})
	defer close(release)
	_, err := r.RunOnce(0)
	require.NoError(t, err)
	require.NoError(t, r.Post(func() { waitForTheDatabase(release) }))
	go func() { _ = r.Run(t.Context()) }()
	assert.Contains(t, wait.For(t, records).Stack, "waitForTheDatabase")
}
