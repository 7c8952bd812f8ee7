package logmsg

import (
	"context"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goace/goace/logmsg/internal/callsite"
)

// DefaultMaxRecord is the default of [Config.MaxRecord].
const DefaultMaxRecord = 64 << 10

// Config configures [New]. The zero value logs everything to standard error as
// plain text, with tracing off.
type Config struct {
	// Name is what %t and "thread_id" show. If it is empty, the logger gets a number.
	Name string
	// Program is what %n and [Verbose] show. It is unset by default.
	Program string
	// Host is what [Verbose] shows; "<local_host>" by default.
	Host string
	// Sinks each receive every record, callbacks first. The default is [Stderr].
	Sinks []Sink
	// MaxRecord is the number of bytes that the message and attributes of a
	// record may take in the output. The rest is cut, which shows as
	// "...[truncated]" in text and as a last key "truncated" in JSON. Zero or less
	// means [DefaultMaxRecord]; the most is 256 MiB.
	MaxRecord int
	// TraceIndent is the number of spaces for each level of [Logger.Trace].
	// Zero means 3, and a negative number means none.
	TraceIndent int
	// OnError is told of failed writes, panics in sinks and dropped records. It
	// may log. Calls never overlap: what fails during one is only counted in
	// [Stats]. The default prints at most a line a second to standard error.
	// It is also told when rotation starts to fail, which the default always prints.
	OnError func(error)
}

// A Logger writes records to sinks. Make one with [New] or [Setup].
//
// A logger and all that are derived from it form a family, which shares sinks,
// the process mask and the tracing switch.
type Logger struct {
	shared *sharedState
	worker *workerState
	scopes []scope // never empty, never changed
}

// workerState holds what ACE keeps for each thread. Child makes a new one, whereas
// With and WithGroup share it.
type workerState struct {
	name  string
	mask  atomic.Uint32
	depth atomic.Int32
}

// addDepth adds delta to the trace depth, which never falls below 0, and returns the
// new depth.
func (w *workerState) addDepth(delta int32) int {
	for {
		old := w.depth.Load()
		if depth := max(old+delta, 0); w.depth.CompareAndSwap(old, depth) {
			return int(depth)
		}
	}
}

// New returns a logger whose process mask is [All] and whose own mask is empty.
// [Logger.Close] closes its sinks.
func New(cfg Config) *Logger {
	s := newSharedState(cfg)
	return &Logger{shared: s, worker: s.newWorkerState(cfg.Name), scopes: []scope{{}}}
}

func (s *sharedState) newWorkerState(name string) *workerState {
	if name == "" {
		name = strconv.FormatUint(s.lastNumber.Add(1), 10)
	}
	return &workerState{name: name}
}

// Child returns a logger for one worker or connection, with the given name, or
// with the family's next number if name is empty. It starts with the attributes,
// mask and trace depth of l, and changes them independently. It needs no closing,
// and closing it closes the family.
func (l *Logger) Child(name string) *Logger {
	w := l.shared.newWorkerState(name)
	w.mask.Store(l.worker.mask.Load())
	w.depth.Store(l.worker.depth.Load())
	return &Logger{shared: l.shared, worker: w, scopes: l.scopes}
}

// With returns a view of l that adds attrs to each record. It shares the name,
// mask and trace depth of l. Values are formatted with each record, so what they
// point to must not change.
func (l *Logger) With(attrs ...slog.Attr) *Logger {
	scopes := slices.Clone(l.scopes)
	last := &scopes[len(scopes)-1]
	r := resolver{cut: last.cut}
	last.attrs = r.append(slices.Clip(last.attrs), attrs, 0)
	last.cut = r.cut
	return &Logger{shared: l.shared, worker: l.worker, scopes: scopes}
}

// Name returns the logger's name or number.
func (l *Logger) Name() string { return l.worker.name }

// Logs reports whether p is in the process mask or the logger's own mask.
func (l *Logger) Logs(p Priority) bool {
	return (l.shared.mask.Load()|l.worker.mask.Load())&uint32(p) != 0
}

// ProcessMask returns the mask that the family shares.
func (l *Logger) ProcessMask() Priority { return Priority(l.shared.mask.Load()) }

// SetProcessMask sets the mask that the family shares, and returns the old one.
func (l *Logger) SetProcessMask(mask Priority) Priority {
	return Priority(l.shared.mask.Swap(uint32(mask & All)))
}

// Mask returns the logger's own mask.
func (l *Logger) Mask() Priority { return Priority(l.worker.mask.Load()) }

// SetMask sets the logger's own mask, and returns the old one. It adds to the
// process mask, and cannot silence a priority which that enables.
func (l *Logger) SetMask(mask Priority) Priority {
	return Priority(l.worker.mask.Swap(uint32(mask & All)))
}

// begin takes an entry from the pool and fills in all but its message and
// attributes. Pass it to finish, which sends it to the sinks and frees it.
func (l *Logger) begin(p Priority, site *callsite.Site, now time.Time) *entry {
	e := entries.Get().(*entry)
	e.Time, e.Priority, e.PID, e.shared = now, p, pid, l.shared
	e.Name, e.Depth = l.worker.name, int(l.worker.depth.Load())
	e.site, e.File, e.Line = site, site.File, site.Line
	return e
}

func (l *Logger) finish(e *entry, attrs []slog.Attr) {
	var r resolver
	e.Attrs = r.appendScoped(e.Attrs, l.scopes, attrs)
	e.Truncated = e.Truncated || r.cut
	if e.truncate(); e.endsLine {
		e.newline()
	}
	l.shared.send(e)
	e.free()
}

type contextKey struct{}

// NewContext returns a context that carries l.
func NewContext(ctx context.Context, l *Logger) context.Context {
	return context.WithValue(ctx, contextKey{}, l)
}

var defaultLogger = sync.OnceValue(func() *Logger { return New(Config{}) })

// FromContext returns the logger that ctx carries or, failing that, a shared
// one with the zero [Config]. It never returns nil.
func FromContext(ctx context.Context) *Logger {
	if l := loggerIn(ctx); l != nil {
		return l
	}
	return defaultLogger()
}

func loggerIn(ctx context.Context) *Logger {
	if ctx == nil { // slog tolerates that
		return nil
	}
	l, _ := ctx.Value(contextKey{}).(*Logger)
	return l
}
