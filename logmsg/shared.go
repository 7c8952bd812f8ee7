package logmsg

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/closed"
	"github.com/goace/goace/logmsg/internal/escape"
)

var (
	// ErrClosed is the cause of a failed write or Reopen after [Logger.Close]. With
	// [errors.Is] it also matches [net.ErrClosed].
	ErrClosed = closed.Error("logmsg: sink is closed")
	// ErrDropped is the cause given to [Config.OnError] for records that a sink
	// had no room for, or that could have made it call itself for ever.
	ErrDropped = errors.New("logmsg: records dropped")
)

// Stats counts what a family of loggers could not deliver, once for each sink
// that missed a record.
type Stats struct {
	Failed  int64 // the sink returned an error or panicked
	Dropped int64 // see [ErrDropped]
}

// sharedState is what the loggers of one family have in common: a logger from New,
// and all that are derived from it.
type sharedState struct {
	mask    *atomic.Uint32
	tracing atomic.Bool

	sinks         []Sink
	program, host string
	maxRecord     int
	traceIndent   int
	onError       func(error)
	exit          func(status int)
	unregister    func() // removes a logger made by Setup from the registry

	lastNumber      atomic.Uint64 // given to the latest logger that had no name
	failed, dropped atomic.Int64
	reporting       atomic.Bool // a call of onError is running
	lastPrinted     time.Time   // guarded by reporting
}

func newSharedState(cfg Config) *sharedState {
	s := &sharedState{
		mask:        fullMask(),
		program:     cfg.Program,
		host:        cfg.Host,
		maxRecord:   min(cmp.Or(max(cfg.MaxRecord, 0), DefaultMaxRecord), 256<<20),
		traceIndent: max(cmp.Or(cfg.TraceIndent, 3), 0),
		onError:     cfg.OnError,
		exit:        os.Exit,
	}
	if s.onError == nil {
		s.onError = s.printError
	}
	var others []Sink
	for _, sink := range cfg.Sinks {
		switch sink.(type) {
		case nil:
		case *callbackSink:
			s.sinks = append(s.sinks, sink)
		default:
			others = append(others, sink)
		}
	}
	if s.sinks = slices.Concat(s.sinks, others); len(s.sinks) == 0 {
		s.sinks = []Sink{Stderr(Format{})}
	}
	return s
}

func fullMask() *atomic.Uint32 {
	mask := new(atomic.Uint32)
	mask.Store(uint32(All))
	return mask
}

func (s *sharedState) send(e *entry) {
	for _, sink := range s.sinks {
		sink.put(e)
	}
}

// fail counts and reports a failed write. The caller must not hold any sink's lock,
// because OnError may log.
func (s *sharedState) fail(err error) {
	s.failed.Add(1)
	s.report(fmt.Errorf("logmsg: write record: %w", err))
}

// reportsInProgress counts the running calls of OnError in the whole process. If
// OnError logs to a Background sink that keeps failing, each failure would cause
// another. The sink detects that by a stack walk, which it can skip while this count
// is zero.
var reportsInProgress atomic.Int32

// report calls OnError, unless a call is running already.
func (s *sharedState) report(err error) (called bool) {
	if !s.reporting.CompareAndSwap(false, true) {
		return false
	}
	called = true // even if it panics
	defer s.reporting.Store(false)
	reportsInProgress.Add(1)
	defer reportsInProgress.Add(-1)
	defer func() {
		if p := recover(); p != nil {
			s.printError(fmt.Errorf("%w (and OnError panicked: %s)", err, textOf(p)))
		}
	}()
	s.onError(err)
	return called
}

func (s *sharedState) printError(err error) {
	// A failed rotation is reported only once, so it must not be skipped.
	if now := time.Now(); now.Sub(s.lastPrinted) >= time.Second || errors.Is(err, errRotate) {
		s.lastPrinted = now
		line, _ := escape.Line(nil, err.Error(), DefaultMaxRecord)
		line = fmt.Appendf(line, " (%d failed and %d dropped so far)\n", s.failed.Load(), s.dropped.Load())
		_ = newLineWriter(os.Stderr).write(line) // there is nowhere left to report to
	}
}

// Stats returns the family's counts. It does not wait.
func (l *Logger) Stats() Stats {
	return Stats{Failed: l.shared.failed.Load(), Dropped: l.shared.dropped.Load()}
}

// Flush waits until each [Background] sink has written what was logged before
// the call, or ctx ends. Other sinks hold nothing back. Called from a [Writer]'s
// Write or on a background sink's goroutine, it fails instead of waiting.
func (l *Logger) Flush(ctx context.Context) error {
	return flush(ctx, l.shared.sinks...)
}

// flush marks its place in every sink before it waits for any. Otherwise it would
// wait for what a later sink was given while it waited for an earlier one.
func flush(ctx context.Context, sinks ...Sink) error {
	var pending []<-chan struct{}
	for _, sink := range sinks {
		if done := sink.flushed(); done != nil {
			pending = append(pending, done)
		}
	}
	if len(pending) > 0 && !mayAwaitBackground() {
		return errors.New("logmsg: flush: called from a sink that it would wait for")
	}
	for _, done := range pending {
		select {
		case <-done:
		case <-ctx.Done():
			return fmt.Errorf("logmsg: flush: %w", context.Cause(ctx))
		}
	}
	return nil
}

// Reopen opens each [File] sink again by its path, as logrotate needs after it
// has moved the file. A sink that cannot be reopened keeps its old file. Reopen
// waits for a write or rotation in progress. See also [ReopenAll].
func (l *Logger) Reopen() error { return l.shared.eachSink(Sink.reopen) }

// Close closes the whole family. It waits for [Background] sinks to write what
// they hold, except where [Logger.Flush] would refuse to, and closes the files and
// sockets that the sinks opened; writes to those then fail with [ErrClosed]. It
// may be repeated. To bound the wait, call Flush first and Close if that succeeds.
//
// Close does not wait for what other goroutines log after it was called: a
// background sink fails those records with ErrClosed.
func (l *Logger) Close() error {
	if l.shared.unregister != nil {
		l.shared.unregister()
	}
	for _, sink := range l.shared.sinks {
		sink.beginClose(l.shared.sinks)
	}
	// Flush before closing any sink: while a Background sink writes its backlog, it or
	// OnError may log, and the other sinks must still be open for that. Flush fails
	// only when called from inside a sink, where close does not wait either.
	for _, sink := range l.shared.sinks {
		_ = flush(context.Background(), sink)
	}
	return l.shared.eachSink(Sink.close)
}

func (s *sharedState) eachSink(do func(Sink) error) error {
	var errs []error
	for _, sink := range s.sinks {
		errs = append(errs, do(sink))
	}
	return errors.Join(errs...)
}
