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
	// ErrClosed is the cause of a failed write or Reopen after [Logger.Close].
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

// A family is what a logger shares with those derived from it.
type family struct {
	mask    *atomic.Uint32
	tracing atomic.Bool

	sinks         []Sink
	program, host string
	maxRecord     int
	traceIndent   int
	onError       func(error)
	exit          func(status int)
	forget        func() // removes a logger made by Setup from the registry

	numbers         atomic.Uint64
	failed, dropped atomic.Int64
	reporting       atomic.Bool
	lastPrinted     time.Time // guarded by reporting
}

func newFamily(cfg Config) *family {
	f := &family{
		mask:        fullMask(),
		program:     cfg.Program,
		host:        cfg.Host,
		maxRecord:   min(cmp.Or(max(cfg.MaxRecord, 0), DefaultMaxRecord), 256<<20),
		traceIndent: max(cmp.Or(cfg.TraceIndent, 3), 0),
		onError:     cfg.OnError,
		exit:        os.Exit,
	}
	if f.onError == nil {
		f.onError = f.printError
	}
	var others []Sink
	for _, s := range cfg.Sinks {
		switch s.(type) {
		case nil:
		case *callbackSink:
			f.sinks = append(f.sinks, s)
		default:
			others = append(others, s)
		}
	}
	if f.sinks = slices.Concat(f.sinks, others); len(f.sinks) == 0 {
		f.sinks = []Sink{Stderr(Format{})}
	}
	return f
}

func fullMask() *atomic.Uint32 {
	mask := new(atomic.Uint32)
	mask.Store(uint32(All))
	return mask
}

func (f *family) send(e *entry) {
	for _, s := range f.sinks {
		s.put(e)
	}
}

// fail counts and reports a failed write. The caller must hold no sink.
func (f *family) fail(err error) {
	f.failed.Add(1)
	f.report(fmt.Errorf("logmsg: write record: %w", err))
}

// reportsInProgress counts the running calls of any family's OnError. While there
// is one, a Background sink must check that it is not being fed by its own failures.
var reportsInProgress atomic.Int32

func (f *family) report(err error) {
	if !f.reporting.CompareAndSwap(false, true) {
		return
	}
	defer f.reporting.Store(false)
	reportsInProgress.Add(1)
	defer reportsInProgress.Add(-1)
	defer func() {
		if p := recover(); p != nil {
			f.printError(fmt.Errorf("%w (and OnError panicked: %s)", err, textOf(p)))
		}
	}()
	f.onError(err)
}

func (f *family) printError(err error) {
	if now := time.Now(); now.Sub(f.lastPrinted) >= time.Second {
		f.lastPrinted = now
		line, _ := escape.Line(nil, err.Error(), DefaultMaxRecord)
		fmt.Fprintf(os.Stderr, "%s (%d failed and %d dropped so far)\n", line, f.failed.Load(), f.dropped.Load())
	}
}

// Stats returns the family's counts. It does not wait.
func (l *Logger) Stats() Stats {
	return Stats{Failed: l.family.failed.Load(), Dropped: l.family.dropped.Load()}
}

// Flush waits until each [Background] sink has written what was logged before
// the call, or ctx ends. Other sinks hold nothing back. Called from a [Writer]'s
// Write or on a background sink's goroutine, it fails instead of waiting.
func (l *Logger) Flush(ctx context.Context) error {
	return l.family.eachSink(func(s Sink) error { return s.flush(ctx) })
}

// Reopen opens each [File] sink again by its path, as logrotate needs after it
// has moved the file. A sink that cannot be reopened keeps its old file. Reopen
// waits for a write in progress.
func (l *Logger) Reopen() error { return l.family.eachSink(Sink.reopen) }

// Close closes the whole family. It waits for [Background] sinks to write what
// they hold, except where [Logger.Flush] would refuse to, and closes the files and
// sockets that the sinks opened; writes to those then fail with [ErrClosed]. It
// may be repeated. To bound the wait, call Flush first and Close if that succeeds.
func (l *Logger) Close() error {
	if l.family.forget != nil {
		l.family.forget()
	}
	// What a draining sink logs or reports must find the others still open.
	_ = l.Flush(context.Background()) // fails only where closing does not wait either
	return l.family.eachSink(Sink.close)
}

func (f *family) eachSink(do func(Sink) error) error {
	var errs []error
	for _, s := range f.sinks {
		errs = append(errs, do(s))
	}
	return errors.Join(errs...)
}
