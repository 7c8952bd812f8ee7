package logmsg

import (
	"log/slog"
	"math"
	"strings"
	"testing"
	"testing/slogtest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSlogtest(t *testing.T) {
	for name, c := range map[string]struct {
		sink func(*strings.Builder) Sink
		keys map[string]string
	}{
		"JSON":       {func(out *strings.Builder) Sink { return Writer(out, jsonFormat) }, slogKeys},
		"background": {func(out *strings.Builder) Sink { return Background(Writer(out, Format{Style: PrettyJSON}), 0) }, slogKeys},
		"handler":    {func(out *strings.Builder) Sink { return Slog(slog.NewJSONHandler(out, nil)) }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			var l *Logger
			var out strings.Builder
			slogtest.Run(t, func(*testing.T) slog.Handler {
				out.Reset()
				l, _ = loggerTo(c.sink(&out))
				return l
			}, func(t *testing.T) map[string]any {
				require.NoError(t, l.Close())
				object := decode(t, out.String())
				for ours, theirs := range c.keys {
					if value, ok := object[ours]; ok {
						object[theirs] = value
					}
				}
				return object
			})
		})
	}
}

var slogKeys = map[string]string{"timestamp": slog.TimeKey, "priority": slog.LevelKey, "message": slog.MessageKey}

func TestLevelsRoundDown(t *testing.T) {
	below := Trace
	for _, p := range []Priority{Debug, Info, Notice, Warning, Error, Critical, Alert, Emergency} {
		assert.Equal(t, p, priorityOf(p.Level()))
		assert.Equal(t, below, priorityOf(p.Level()-1))
		below = p
	}
	assert.Equal(t, Trace, priorityOf(-100))
	assert.Equal(t, Emergency, priorityOf(math.MaxInt))
}

func TestHandlerUsesTheChildInTheContext(t *testing.T) {
	l, out := capture(Format{Prefix: "%t %N "}, Config{Name: "main"})
	l.SetProcessMask(Info)
	child, stranger := l.Child("worker"), New(Config{Name: "stranger"})
	child.SetMask(Debug)
	log := slog.New(l).WithGroup("g")
	log.Debug("masked")
	log.DebugContext(NewContext(t.Context(), child), "a", "k", 1)
	log.InfoContext(NewContext(t.Context(), stranger), "b")
	assert.Equal(t, "worker slog_test.go a g.k=1\nmain slog_test.go b\n", out())
}

func TestHandlerAsASink(t *testing.T) {
	var out strings.Builder
	handler := slog.NewJSONHandler(&out, &slog.HandlerOptions{AddSource: true})
	l := New(Config{Name: "w", MaxRecord: 4, Sinks: []Sink{Background(Slog(handler), 0)}})
	l.Debug("below the handler's level")
	l.Notice("too long", slog.Int("priority", 1), slog.Any("k", []int{2}))
	line := thisLine() - 1
	require.NoError(t, l.Close())
	object := decode(t, out.String())
	assert.Subset(t, object, map[string]any{
		"level": "INFO+2", "msg": "too " + truncationMark, "priority": "NOTICE", "thread_id": "w", "attr_priority": 1.0, "k": []any{2.0},
	})
	assert.Subset(t, object["source"], map[string]any{"line": float64(line)})
}
