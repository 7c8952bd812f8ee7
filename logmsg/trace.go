package logmsg

import (
	"fmt"
	"runtime"
	"time"

	"github.com/goace/goace/logmsg/internal/callsite"
)

// A Span is a traced call in progress. The zero Span traces nothing.
type Span struct {
	call *tracedCall // one word, so that deferring Leave is cheap while tracing is off
}

type tracedCall struct {
	logger *Logger
	name   string
	site   *callsite.Site
}

// Tracing reports whether the family traces calls.
func (l *Logger) Tracing() bool { return l.shared.tracing.Load() }

// SetTracing switches tracing on or off for the family, and returns the old
// setting. A call that is being traced still logs that it leaves.
func (l *Logger) SetTracing(on bool) bool { return l.shared.tracing.Swap(on) }

// Trace logs "calling name" at priority [Trace] and raises the logger's depth,
// if tracing is on. An empty name stands for the calling function's.
//
//	defer log.Trace("Acceptor.open").Leave()
//
// Give each goroutine its own [Logger.Child], or their depths will add up.
func (l *Logger) Trace(name string) (s Span) {
	if l.shared.tracing.Load() {
		s.call = l.enter(name)
	}
	return
}

// enter logs the start of a traced call. It looks up Trace's caller here, so that
// Trace stays small enough to inline.
func (l *Logger) enter(name string) *tracedCall {
	var pcs [1]uintptr
	runtime.Callers(3, pcs[:])
	c := &tracedCall{l, name, callsite.At(pcs[0])}
	if name == "" {
		c.name = c.site.Function
	}
	if l.Logs(Trace) {
		e := c.begin("calling")
		e.text = fmt.Appendf(e.text, " in file `%s' on line %d", e.File, e.Line)
		l.finish(e, nil)
	}
	l.worker.addDepth(1)
	return c
}

// Leave lowers the depth and logs "leaving name". Call it once.
func (s Span) Leave() {
	if s.call != nil {
		s.call.leave()
	}
}

func (c *tracedCall) leave() {
	c.logger.worker.addDepth(-1)
	if c.logger.Logs(Trace) {
		c.logger.finish(c.begin("leaving"), nil)
	}
}

func (c *tracedCall) begin(action string) *entry {
	e := c.logger.begin(Trace, c.site, time.Now())
	e.text = appendIndent(e.text, e.Depth, e.shared.traceIndent, e.shared.maxRecord)
	e.text = fmt.Appendf(e.text, "(%s) %s %s", e.Name, action, c.name)
	return e
}
