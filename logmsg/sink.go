package logmsg

import (
	"context"
	"io"
	"os"
	"slices"
)

// A Sink is a destination for records, made by [Stderr], [Writer], [File],
// [Syslog], [Callback], [Slog] or [Background]. It takes one record at a time,
// so records never interleave, even if several families share it. Closing one
// of those closes the sink for all. For a destination of your own, use Writer,
// Callback or Slog.
type Sink interface {
	// put delivers e, or counts and reports why not. It keeps no part of e.
	put(e *entry)
	// foreign reports whether put runs the user's code, which might log.
	foreign() bool
	flush(ctx context.Context) error
	reopen() error
	close() error
}

// baseSink supplies the methods of a sink that holds nothing.
type baseSink struct{}

func (baseSink) foreign() bool               { return false }
func (baseSink) flush(context.Context) error { return nil }
func (baseSink) reopen() error               { return nil }
func (baseSink) close() error                { return nil }

// Stderr returns a sink that writes to standard error.
func Stderr(format Format) Sink { return Writer(os.Stderr, format) }

// Writer returns a sink that writes each record to w in one call. Calls never
// overlap, and logging waits for them. w may log or panic as a [Callback] may, but
// must not wait for another goroutine that logs to it. The sink does not close w.
func Writer(w io.Writer, format Format) Sink {
	s := &writerSink{format: format, lines: lineWriter{w: w}}
	_, isFile := w.(*os.File)
	s.gate.init(inWriter, func(e *entry) error { return s.lines.write(e.line) })
	s.gate.inert = isFile
	return s
}

type writerSink struct {
	baseSink
	format Format
	gate   gate
	lines  lineWriter
}

func (s *writerSink) foreign() bool { return !s.gate.inert }

func (s *writerSink) put(e *entry) {
	e.line = s.format.append(e.line[:0], e, e.family.maxRecord)
	s.gate.pass(e)
}

// A lineWriter keeps the remains of a failed write from spoiling the next record.
type lineWriter struct {
	w    io.Writer
	torn bool
}

func (lw *lineWriter) write(line []byte) error {
	if lw.torn {
		line = slices.Concat([]byte("\n"), line)
	}
	n, err := lw.w.Write(line)
	if n > 0 {
		lw.torn = n < len(line) && line[n-1] != '\n'
	}
	if err == nil && n < len(line) {
		return io.ErrShortWrite
	}
	return err
}

// Callback returns a sink that calls f with each record, before other sinks get
// it. Calls never overlap, and logging waits for them. An error or a panic is
// counted and reported as a failed write.
//
// f may log. That record reaches the other sinks at once, and f when its
// present call has returned. What f logs in turn about such a record reaches
// only the other sinks, and counts as dropped; so f cannot feed itself for ever.
// In case f is waiting for a goroutine that logs, nobody waits more than a second
// for any one call; their records are then treated like those that f logs. At
// most 1,024 records are held for f, and more are dropped.
func Callback(f func(Record) error) Sink {
	return newCallbackSink(func(e *entry) error { return f(e.export()) })
}

type callbackSink struct {
	baseSink
	gate gate
}

func newCallbackSink(deliver func(*entry) error) Sink {
	s := new(callbackSink)
	s.gate.init(inCallback, deliver)
	return s
}

func (s *callbackSink) foreign() bool { return true }
func (s *callbackSink) put(e *entry)  { s.gate.pass(e) }
