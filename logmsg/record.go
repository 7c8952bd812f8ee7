package logmsg

import (
	"log/slog"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/goace/goace/logmsg/internal/callsite"
)

// A Record is one logged event, as a [Callback] receives it. The callback may
// keep it. Its strings are as they were logged; [Format.Append] escapes them.
type Record struct {
	Time     time.Time
	Priority Priority
	PID      int
	Name     string // the logger's name or number, which stands for ACE's thread id
	Depth    int    // the logger's trace depth
	File     string // the base name of the source file; empty if unknown
	Line     int
	Message  string // from [Logger.LogACE] and [Logger.HexDump], with its final newline
	// Attrs are resolved, and hold no empty attribute, empty group or group
	// without a name. A value of kind Any is the caller's own, not a copy.
	Attrs []slog.Attr
	// Truncated reports that Message was cut at [Config.MaxRecord], or that
	// attributes were nested too deeply to keep.
	Truncated bool

	shared *sharedState
	breaks []int // offsets in the message of the newlines that the format asked for
}

// An entry is a Record on its way to the sinks, with its message still in a
// reusable buffer.
type entry struct {
	Record
	site     *callsite.Site // nil if the record was not made by a logging call
	text     []byte
	endsLine bool   // a newline follows the text, and does not count against the limit
	line     []byte // the output of the sink that has the entry at the moment
}

// An entry with a buffer larger than maxPooled is not reused, so that a rare huge
// record does not keep its memory alive.
const maxPooled = 16 << 10

var (
	entries = sync.Pool{New: func() any { return new(entry) }}
	pid     = os.Getpid()
	pidText = strconv.Itoa(pid)
)

func (e *entry) free() {
	if cap(e.text) > maxPooled || cap(e.line) > maxPooled || cap(e.Attrs) > 256 {
		return
	}
	clear(e.Attrs)
	e.Attrs, e.breaks, e.text = e.Attrs[:0], e.breaks[:0], e.text[:0]
	e.Truncated, e.endsLine = false, false
	entries.Put(e)
}

func (e *entry) setMessage(msg string) {
	e.text = append(e.text, msg[:min(len(msg), e.shared.maxRecord+1)]...)
}

// newline adds a line break that text output keeps.
func (e *entry) newline() {
	e.breaks = append(e.breaks, len(e.text))
	e.text = append(e.text, '\n')
}

// truncate cuts the message to Config.MaxRecord, without splitting a UTF-8
// character.
func (e *entry) truncate() {
	n := e.shared.maxRecord
	if len(e.text) <= n {
		return
	}
	for floor := max(n-utf8.UTFMax+1, 0); n > floor && !utf8.RuneStart(e.text[n]); {
		n--
	}
	kept, _ := slices.BinarySearch(e.breaks, n)
	e.text, e.breaks, e.Truncated = e.text[:n], e.breaks[:kept], true
}

// body returns the message without the newline that ended its format.
func (e *entry) body() []byte {
	last := len(e.text) - 1
	if n := len(e.breaks); n > 0 && e.breaks[n-1] == last && e.text[last] == '\n' {
		return e.text[:last]
	}
	return e.text
}

// export returns a Record that shares no buffer with e.
func (e *entry) export() Record {
	r := e.Record
	r.Message, r.breaks = string(e.text), slices.Clone(e.breaks)
	r.Attrs = append([]slog.Attr(nil), e.Attrs...)
	return r
}

// snapshot returns a copy that stays valid after the logging call has returned
// and its arguments have changed.
func (e *entry) snapshot() *entry {
	c := &entry{Record: e.Record, site: e.site, text: slices.Clone(e.text)}
	c.breaks, c.Attrs = slices.Clone(e.breaks), snapshotAttrs(e.Attrs)
	return c
}
