package logmsg

import (
	"fmt"
	"time"
)

// A Span is a traced call in progress. The zero Span traces nothing.
type Span struct {
	logger *Logger
	name   string
	pc     uintptr
}

// Tracing reports whether the family traces calls.
func (l *Logger) Tracing() bool { return l.family.tracing.Load() }

// SetTracing switches tracing on or off for the family, and returns the old
// setting. A call that is being traced still logs that it leaves.
func (l *Logger) SetTracing(on bool) bool { return l.family.tracing.Swap(on) }

// Trace logs "calling name" at priority [Trace] and raises the logger's depth,
// if tracing is on. An empty name stands for the calling function's.
//
//	defer log.Trace("Acceptor.open").Leave()
//
// Give each goroutine its own [Logger.Child], or their depths will add up.
func (l *Logger) Trace(name string) Span {
	if !l.family.tracing.Load() {
		return Span{}
	}
	return l.enter(name, caller())
}

func (l *Logger) enter(name string, pc uintptr) Span {
	if name == "" {
		name = siteOf(pc).function
	}
	s := Span{l, name, pc}
	if l.Logs(Trace) {
		e := s.begin("calling")
		e.text = fmt.Appendf(e.text, " in file `%s' on line %d", e.File, e.Line)
		l.finish(e, nil)
	}
	l.thread.addDepth(1)
	return s
}

// Leave lowers the depth and logs "leaving name". Call it once.
func (s Span) Leave() {
	if s.logger != nil {
		s.leave()
	}
}

func (s Span) leave() {
	s.logger.thread.addDepth(-1)
	if s.logger.Logs(Trace) {
		s.logger.finish(s.begin("leaving"), nil)
	}
}

func (s Span) begin(action string) *entry {
	e := s.logger.begin(Trace, s.pc, time.Now())
	e.text = appendIndent(e.text, e.Depth, e.family.traceIndent, e.family.maxRecord)
	e.text = fmt.Appendf(e.text, "(%s) %s %s", e.Name, action, s.name)
	return e
}
