package logmsg

import (
	"context"
	"io"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
)

const accepted = "accepted a connection"

// hotPaths holds the calls that must not allocate. Debug is masked.
var hotPaths = []struct {
	name   string
	format Format
	call   func(l *Logger, n int)
}{
	{"JSON", jsonFormat, func(l *Logger, n int) { l.Info(accepted, slog.Int("n", n)) }},
	{"JSONKinds", jsonFormat, func(l *Logger, n int) {
		l.Info("é\n", slog.String("s", "\""), slog.Float64("x", float64(n)), slog.Bool("b", true), slog.Duration("d", 1))
	}},
	{"Text", Format{Prefix: "[%t | %D] %M "}, func(l *Logger, n int) { l.Info(accepted, slog.Int("n", n)) }},
	{"Verbose", Format{Style: Verbose}, func(l *Logger, n int) { l.Info(accepted, slog.Int("n", n)) }},
	{"Printf", jsonFormat, func(l *Logger, _ int) { l.Infof("accepted %d", 4711) }},
	{"ACE", Format{}, func(l *Logger, _ int) { l.LogACE(Info, "(%P|%t) accepted %d\n", 4711) }},
	{"Handler", jsonFormat, func(l *Logger, n int) {
		slog.New(l).LogAttrs(context.Background(), slog.LevelInfo, accepted, slog.Int("n", n))
	}},
	{"Baseline", Format{}, func(*Logger, int) {}}, // the cost of calling a row
	{"Masked", Format{}, func(l *Logger, _ int) { l.Debug(accepted) }},
	{"MaskedAttr", Format{}, func(l *Logger, n int) { l.Debug(accepted, slog.Int("n", n)) }},
	{"MaskedPrintf", Format{}, func(l *Logger, _ int) { l.Debugf("accepted %d", 4711) }},
	{"MaskedGuard", Format{}, func(l *Logger, n int) {
		if l.Logs(Debug) {
			l.Debugf("accepted %d", n)
		}
	}},
	{"TraceOff", Format{}, func(l *Logger, _ int) { defer l.Trace("f").Leave() }},
}

func discarding(format Format) *Logger {
	l := New(Config{Name: "worker-1", Sinks: []Sink{Writer(io.Discard, format)}})
	l.SetProcessMask(AtLeast(Info))
	return l
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	for _, path := range hotPaths {
		l, n := discarding(path.format), 1000
		// The race detector makes sync.Pool drop items at random, so take the best run.
		best := 1.0
		for range 100 {
			best = min(best, testing.AllocsPerRun(1, func() { n++; path.call(l, n) }))
		}
		assert.Zero(t, best, path.name)
	}
}

func BenchmarkLog(b *testing.B) {
	for _, path := range hotPaths {
		l := discarding(path.format)
		b.Run(path.name, func(b *testing.B) {
			b.ReportAllocs()
			for n := range b.N {
				path.call(l, n)
			}
		})
	}
}
