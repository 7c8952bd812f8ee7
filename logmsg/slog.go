package logmsg

import (
	"context"
	"log/slog"
	"slices"

	"github.com/goace/goace/logmsg/internal/callsite"
)

var _ slog.Handler = (*Logger)(nil)

// Enabled implements [slog.Handler]. A level is rounded down to a priority.
func (l *Logger) Enabled(ctx context.Context, level slog.Level) bool {
	view := l.forContext(ctx)
	return view.Logs(priorityOf(level))
}

// Handle implements [slog.Handler]. If ctx carries a logger of the same family,
// that one's name, mask and depth apply. Handle returns nil, as failures go to
// [Config.OnError].
func (l *Logger) Handle(ctx context.Context, r slog.Record) error {
	view, p := l.forContext(ctx), priorityOf(r.Level)
	if !view.Logs(p) {
		return nil
	}
	attrs := make([]slog.Attr, 0, 8)
	r.Attrs(func(a slog.Attr) bool {
		attrs = append(attrs, a)
		return true
	})
	e := view.begin(p, callsite.At(r.PC), r.Time)
	e.setMessage(r.Message)
	view.finish(e, attrs)
	return nil
}

// WithAttrs implements [slog.Handler].
func (l *Logger) WithAttrs(attrs []slog.Attr) slog.Handler { return l.With(attrs...) }

// WithGroup implements [slog.Handler].
func (l *Logger) WithGroup(name string) slog.Handler {
	if name == "" {
		return l
	}
	return &Logger{shared: l.shared, worker: l.worker, scopes: append(slices.Clip(l.scopes), scope{name: name})}
}

func (l *Logger) forContext(ctx context.Context) Logger {
	view := *l
	if other := loggerIn(ctx); other != nil && other.shared == l.shared {
		view.worker = other.worker
	}
	return view
}

// Slog returns a sink that hands records to h, under the rules of [Callback].
// Each starts with the attributes "priority" and "thread_id", and has the level
// that [Priority.Level] gives.
func Slog(h slog.Handler) Sink {
	return newCallbackSink(func(e *entry) error {
		ctx, level := context.Background(), e.Priority.Level()
		if !h.Enabled(ctx, level) {
			return nil
		}
		msg := string(e.body())
		if e.Truncated {
			msg += truncationMark
		}
		r := slog.NewRecord(e.Time, level, msg, 0)
		if e.site != nil {
			r.PC = e.site.PC
		}
		r.AddAttrs(slog.String("priority", e.Priority.info().name), slog.String("thread_id", e.Name))
		for _, a := range e.Attrs {
			if a.Key == "priority" || a.Key == "thread_id" {
				a.Key = collisionPrefix + a.Key
			}
			r.AddAttrs(a)
		}
		return h.Handle(ctx, r)
	})
}
