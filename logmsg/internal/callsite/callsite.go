// Package callsite finds the source line of a call, and remembers it so that
// later calls from that line need no walk of the stack.
package callsite

import (
	"path"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/logmsg/internal/escape"
)

// A Site is a call in the program. It must not be changed.
type Site struct {
	PC       uintptr // as [runtime.Callers] reports it
	File     string  // the base name; empty if unknown
	Function string  // as in "pkg.(*T).Method"
	Line     int
	JSON     string // what [AppendJSON] gives for File and Line
}

var (
	unknown = Site{JSON: string(AppendJSON(nil, "", 0))}
	// all maps each PC seen so far to its *Site. It has at most one entry for each
	// call site in the program. recent is a faster cache in front of it, indexed by
	// slot.
	all    sync.Map
	recent [1021]atomic.Pointer[Site]
)

func slot(pc uintptr) *atomic.Pointer[Site] { return &recent[pc%uintptr(len(recent))] }

// Caller returns the place that called the function that calls Caller. That
// function passes its own [ReturnAddress] as hint.
//
// The hint is used only if [runtime.Callers] has reported that address before.
// That skips generated wrappers, as of method values and deferred calls, so
// a call through one of those always walks the stack.
func Caller(hint uintptr) *Site {
	if s := slot(hint).Load(); s != nil && s.PC == hint {
		return s
	}
	var pcs [1]uintptr
	runtime.Callers(3, pcs[:])
	return At(pcs[0])
}

// At describes an address from [runtime.Callers].
func At(pc uintptr) *Site {
	if pc == 0 {
		return &unknown
	}
	if s := slot(pc).Load(); s != nil && s.PC == pc {
		return s
	}
	known, ok := all.Load(pc)
	if !ok {
		s := &Site{PC: pc}
		if frame, _ := runtime.CallersFrames([]uintptr{pc}).Next(); frame.File != "" {
			s.File, s.Function, s.Line = path.Base(frame.File), path.Base(frame.Function), frame.Line
		}
		s.JSON = string(AppendJSON(nil, s.File, s.Line))
		known, _ = all.LoadOrStore(pc, s)
	}
	s := known.(*Site)
	slot(pc).Store(s)
	return s
}

// AppendJSON appends the members "file" and "line" to an open object.
func AppendJSON(b []byte, file string, line int) []byte {
	const maxFile = 1024
	b, _ = escape.JSON(append(b, `,"file":"`...), file, len(b)+maxFile)
	return strconv.AppendInt(append(b, `","line":`...), int64(line), 10)
}
