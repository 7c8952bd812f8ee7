package logmsg

import (
	"io"
	"os"
)

// A Sink is a destination for records, made by [Stderr], [Writer], [File],
// [RotatingFile], [Syslog], [Callback], [Slog] or [Background]. It takes one record
// at a time, so records never interleave, even if several families share it. Closing
// one of those closes the sink for all. For a destination of your own, use Writer,
// Callback or Slog.
type Sink interface {
	// put delivers e, or counts and reports why not. It keeps no part of e.
	put(e *entry)
	// runsUserCode reports whether put calls the user's code, which might log.
	runsUserCode() bool
	// flushed returns a channel that is closed once all that the sink has taken so
	// far is written, or nil if the sink holds nothing back. It does not wait.
	flushed() <-chan struct{}
	// beginClose stops the sink from adding to what close will have to wait for.
	// family holds all the sinks that are being closed.
	beginClose(family []Sink)
	reopen() error
	close() error
}

// baseSink supplies the methods of a sink that has nothing to flush, reopen or
// close.
type baseSink struct{}

func (baseSink) runsUserCode() bool       { return false }
func (baseSink) flushed() <-chan struct{} { return nil }
func (baseSink) beginClose([]Sink)        {}
func (baseSink) reopen() error            { return nil }
func (baseSink) close() error             { return nil }

// Stderr returns a sink that writes to standard error.
func Stderr(format Format) Sink { return Writer(os.Stderr, format) }

// Writer returns a sink that writes each record to w in one call. Calls never
// overlap, and logging waits for them. w may log or panic as a [Callback] may, but
// must not wait for another goroutine that logs to it. The sink does not close w.
//
// After a partial write, the next record starts a new line. If w is [os.Stdout] or
// [os.Stderr] itself and its reader has gone, records fail with EPIPE, and do not
// end the process as other writes to those files do. A writer or slog handler that
// wraps those files still gets Go's fatal SIGPIPE.
func Writer(w io.Writer, format Format) Sink {
	s := &writerSink{format: format, lines: newLineWriter(w)}
	_, isFile := w.(*os.File)
	s.lock.init(inWriter, func(e *entry) error { return s.lines.write(e.line) })
	s.lock.neverLogs = isFile
	return s
}

type writerSink struct {
	baseSink
	format Format
	lock   deliveryLock
	lines  *lineWriter
}

func (s *writerSink) runsUserCode() bool { return !s.lock.neverLogs }

func (s *writerSink) put(e *entry) {
	e.line = s.format.append(e.line[:0], e, e.shared.maxRecord)
	s.lock.deliverInTurn(e)
}

// Callback returns a sink that calls f with each record, before other sinks get
// it. Calls never overlap, and logging waits for them. An error or a panic is
// counted and reported as a failed write.
//
// f may log. That record reaches the other sinks at once, and is held for f until
// its present call has returned. What f logs while it handles a held record reaches
// only the other sinks, and counts as dropped, which prevents an endless loop.
//
// f might be waiting for another goroutine that logs. To avoid that deadlock, no
// goroutine waits more than a second for any one call of f. Its record is then
// treated like one that f logged. One logging call delivers at most 1,024 held
// records to f, and more are dropped.
func Callback(f func(Record) error) Sink {
	return newCallbackSink(func(e *entry) error { return f(e.export()) })
}

type callbackSink struct {
	baseSink
	lock deliveryLock
}

func newCallbackSink(deliver func(*entry) error) Sink {
	s := new(callbackSink)
	s.lock.init(inCallback, deliver)
	return s
}

func (s *callbackSink) runsUserCode() bool { return true }
func (s *callbackSink) put(e *entry)       { s.lock.deliverInTurn(e) }
