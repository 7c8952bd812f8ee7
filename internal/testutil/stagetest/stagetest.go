// Package stagetest holds what the tests of blocks, queues, tasks, modules and
// streams share.
package stagetest

import (
	"bytes"
	"context"
	"log"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

// Message returns a block of the given type that holds text.
func Message(typ msgblock.Type, text string) *msgblock.Block {
	b := msgblock.CopyString(text)
	b.SetType(typ)
	return b
}

// Text releases b and returns its bytes, after "TYPE:" unless it is data.
func Text(b *msgblock.Block) string {
	defer b.Release()
	text := string(b.AppendTo(nil))
	if b.Type() != msgblock.Data {
		return b.Type().String() + ":" + text
	}
	return text
}

// Send puts each text as a data message, and ends the test if one is refused.
func Send(t testing.TB, put func(*msgblock.Block) error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		require.NoError(t, put(msgblock.CopyString(text)))
	}
}

// A Log records events from any goroutine. The zero value is empty.
type Log struct {
	mu     sync.Mutex
	events []string
}

// Add records an event.
func (l *Log) Add(event string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.events = append(l.events, event)
}

// Put is a [task.PutFunc] that records the [Text] of each message.
func (l *Log) Put(_ context.Context, _ *task.Task, b *msgblock.Block) error {
	l.Add(Text(b))
	return nil
}

// Error records the text of err.
func (l *Log) Error(err error) { l.Add(err.Error()) }

// Events returns what has been recorded since the last call of Expect.
func (l *Log) Events() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.events)
}

// Expect checks that exactly those events have been recorded, and clears the log.
func (l *Log) Expect(t testing.TB, want ...string) {
	t.Helper()
	l.mu.Lock()
	got := l.events
	l.events = nil
	l.mu.Unlock()
	require.Equal(t, want, got)
}

// Settled waits until every other goroutine of the synctest bubble is blocked, and
// then calls [Log.Expect].
func (l *Log) Settled(t testing.TB, want ...string) {
	t.Helper()
	synctest.Wait()
	l.Expect(t, want...)
}

// A Gate makes messages wait. Sending to the channel lets one message through, and
// closing it lets all through.
type Gate chan struct{}

// Put is a [task.PutFunc] that waits at the gate and then sends b on.
func (g Gate) Put(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	select {
	case <-g:
		return t.PutNext(ctx, b)
	case <-ctx.Done():
		b.Release()
		return ctx.Err()
	}
}

// A Call is a function that [Blocked] has started on a goroutine of its own.
type Call struct {
	t      testing.TB
	result chan error
}

// Blocked starts f and checks that it blocks. It must be called in a synctest bubble.
func Blocked(t testing.TB, f func() error) Call {
	t.Helper()
	c := Call{t, make(chan error, 1)}
	go func() { c.result <- f() }()
	c.StillWaits()
	return c
}

// StillWaits checks that the call is still blocked.
func (c Call) StillWaits() {
	c.t.Helper()
	synctest.Wait()
	if len(c.result) > 0 {
		c.t.Fatalf("the call has returned %v", <-c.result)
	}
}

// Ends checks that the call has returned want.
func (c Call) Ends(want error) {
	c.t.Helper()
	synctest.Wait()
	require.Len(c.t, c.result, 1, "the call still waits")
	require.ErrorIs(c.t, <-c.result, want)
}

// NewLogger returns a logger and the buffer to which it writes text.
func NewLogger() (*slog.Logger, *bytes.Buffer) {
	out := new(bytes.Buffer)
	return slog.New(slog.NewTextHandler(out, nil)), out
}

// CaptureLog sends the output of the default slog logger to the returned buffer
// until the test ends.
func CaptureLog(t testing.TB) *bytes.Buffer {
	logger, writer, flags := slog.Default(), log.Writer(), log.Flags()
	t.Cleanup(func() {
		slog.SetDefault(logger)
		log.SetOutput(writer)
		log.SetFlags(flags)
	})
	capturing, out := NewLogger()
	slog.SetDefault(capturing)
	return out
}

// Bubble runs f as a subtest in a synctest bubble.
func Bubble(t *testing.T, name string, f func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, f) })
}
