package loop_test

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/event/loop"
)

// pollCounter is a back end that counts its polls by whether they may sleep.
type pollCounter struct {
	backend
	immediate, sleeping int
}

func (b *pollCounter) Poll(timeout time.Duration) (int, error) {
	if timeout == 0 {
		b.immediate++
	} else {
		b.sleeping++
	}
	return b.backend.Poll(timeout)
}

func newBusyLoop(t *testing.T, period time.Duration) (*loop.Loop, *pollCounter) {
	b := &pollCounter{backend: backend{interrupt: make(chan struct{}, 1), duringPoll: func() error { return nil }}}
	l := loop.New(b, loop.Config{BusyPoll: period})
	t.Cleanup(l.Close)
	return l, b
}

func runOnce(t *testing.T, l *loop.Loop, timeout time.Duration, wantRan int) {
	t.Helper()
	ran, err := l.RunOnce(timeout)
	require.NoError(t, err)
	require.Equal(t, wantRan, ran)
}

func runOnePost(t *testing.T, l *loop.Loop) {
	t.Helper()
	require.NoError(t, l.Post(func() {}))
	runOnce(t, l, 0, 1)
}

// expectSleep ends the loop's next poll with a Wake, and checks that it was one
// that may sleep.
func expectSleep(t *testing.T, l *loop.Loop, b *pollCounter) {
	t.Helper()
	b.immediate, b.sleeping = 0, 0
	b.duringPoll = func() error { l.Wake(); return nil }
	runOnce(t, l, -1, 0)
	assert.Zero(t, b.immediate)
	assert.Equal(t, 1, b.sleeping)
}

func TestNoBusyPollByDefault(t *testing.T) {
	l, b := newBusyLoop(t, 0)
	runOnePost(t, l)
	expectSleep(t, l, b)
}

func TestWakeWithoutWorkStartsNoBusyPoll(t *testing.T) {
	l, b := newBusyLoop(t, time.Hour)
	for range 3 {
		expectSleep(t, l, b)
	}
}

func TestBusyPollNeitherSleepsNorNeedsInterrupts(t *testing.T) {
	l, b := newBusyLoop(t, time.Hour)
	runOnePost(t, l)
	b.immediate = 0
	interrupts := b.interrupts.Load()
	b.duringPoll = func() error {
		if b.immediate == 1000 {
			return l.Post(func() {})
		}
		return nil
	}
	runOnce(t, l, -1, 1)
	assert.Equal(t, 1000, b.immediate)
	assert.Zero(t, b.sleeping)
	assert.Equal(t, interrupts, b.interrupts.Load())
}

func TestBusyPollEndsDespiteWakes(t *testing.T) {
	l, b := newBusyLoop(t, 5*time.Millisecond)
	runOnePost(t, l)
	b.duringPoll = func() error { l.Wake(); return nil }
	for giveUp := time.Now().Add(time.Minute); b.sleeping == 0; {
		require.True(t, time.Now().Before(giveUp), "the loop never slept")
		runOnce(t, l, -1, 0)
	}
	expectSleep(t, l, b)
}

func TestBusyPollReturnsAPollError(t *testing.T) {
	l, b := newBusyLoop(t, time.Hour)
	runOnePost(t, l)
	b.duringPoll = func() error { return io.EOF }
	assert.ErrorIs(t, l.Run(t.Context()), io.EOF)
}
