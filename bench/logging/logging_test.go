package logging

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"testing"

	"github.com/rs/zerolog"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/goace/goace/logmsg"
)

const message = "accepted a connection"

// nowhere is not io.Discard, which a logger could recognise.
type nowhere struct{}

func (nowhere) Write(p []byte) (int, error) { return len(p), nil }

func newLogmsg(w io.Writer) *logmsg.Logger {
	l := logmsg.New(logmsg.Config{Name: "worker-1", Sinks: []logmsg.Sink{logmsg.Writer(w, logmsg.Format{Style: logmsg.JSON})}})
	l.SetProcessMask(logmsg.AtLeast(logmsg.Info))
	return l
}

// Each logs a JSON record with a time, a caller and one number, and serialises
// its calls of the writer.
var loggers = []struct {
	name string
	make func(io.Writer) func(n int)
}{
	{"logmsg", func(w io.Writer) func(int) {
		l := newLogmsg(w)
		return func(n int) { l.Info(message, slog.Int("n", n)) }
	}},
	{"zap", func(w io.Writer) func(int) {
		encoder := zapcore.NewJSONEncoder(zap.NewProductionEncoderConfig())
		l := zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), zap.InfoLevel), zap.AddCaller())
		return func(n int) { l.Info(message, zap.Int("n", n)) }
	}},
	{"zerolog", func(w io.Writer) func(int) {
		zerolog.TimeFieldFormat = zerolog.TimeFormatUnixMicro
		l := zerolog.New(zerolog.SyncWriter(w)).With().Timestamp().Logger()
		return func(n int) { l.Info().Caller().Int("n", n).Msg(message) }
	}},
	{"slog", func(w io.Writer) func(int) {
		l := slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{AddSource: true}))
		return func(n int) { l.LogAttrs(context.Background(), slog.LevelInfo, message, slog.Int("n", n)) }
	}},
}

func TestEveryLoggerWritesTheRecord(t *testing.T) {
	for _, l := range loggers {
		var out bytes.Buffer
		l.make(&out)(4711)
		if s := out.Bytes(); !json.Valid(s) || !bytes.Contains(s, []byte("4711")) || !bytes.Contains(s, []byte("logging_test.go")) {
			t.Errorf("%s wrote %s", l.name, s)
		}
	}
}

func BenchmarkJSON(b *testing.B) {
	for _, l := range loggers {
		log := l.make(nowhere{})
		b.Run(l.name, func(b *testing.B) {
			b.ReportAllocs()
			for i := range b.N {
				log(i)
			}
		})
	}
}

//go:noinline
func traced(l *logmsg.Logger) { defer l.Trace("traced").Leave() }

func BenchmarkOff(b *testing.B) {
	l := newLogmsg(nowhere{})
	b.Run("masked", func(b *testing.B) {
		for range b.N {
			l.Debug(message)
		}
	})
	b.Run("masked-attribute", func(b *testing.B) {
		for i := range b.N {
			l.Debug(message, slog.Int("n", i))
		}
	})
	b.Run("trace", func(b *testing.B) {
		for range b.N {
			traced(l)
		}
	})
}
