package logmsg

import (
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// capture returns a logger, and a function that takes what it has written.
func capture(format Format, cfg Config) (*Logger, func() string) {
	out := new(strings.Builder)
	cfg.Sinks = append(cfg.Sinks, Writer(out, format))
	return New(cfg), func() string {
		defer out.Reset()
		return out.String()
	}
}

// A list collects values from any goroutine.
type list[T any] struct {
	mu    sync.Mutex
	items []T
}

func (l *list[T]) add(item T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.items = append(l.items, item)
}

func (l *list[T]) all() []T {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.items)
}

// loggerTo returns a logger with the given sinks, and the errors that it reports.
func loggerTo(sinks ...Sink) (*Logger, *list[error]) {
	errs := new(list[error])
	return New(Config{Sinks: sinks, OnError: errs.add}), errs
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// userSinks holds the kinds of sink that run the user's code, each made to pass
// f the message.
var userSinks = map[string]func(f func(string)) Sink{
	"callback": callbackTo,
	"writer": func(f func(string)) Sink {
		return Writer(writerFunc(func(p []byte) (int, error) {
			f(strings.TrimSuffix(string(p), "\n"))
			return len(p), nil
		}), Format{})
	},
	"background": func(f func(string)) Sink { return Background(callbackTo(f), 0) },
	"background twice": func(f func(string)) Sink {
		return Background(Background(callbackTo(f), 0), 0)
	},
}

func callbackTo(f func(string)) Sink {
	return Callback(func(r Record) error {
		f(r.Message)
		return nil
	})
}

func forUserSinks(t *testing.T, test func(t *testing.T, sink func(func(string)) Sink)) {
	for name, sink := range userSinks {
		t.Run(name, func(t *testing.T) { test(t, sink) })
	}
}

// flushRepeatedly waits for the background sinks, and for what they log in turn.
func flushRepeatedly(t *testing.T, l *Logger) {
	for range 3 {
		require.NoError(t, l.Flush(t.Context()))
	}
}

func concurrently(n int, f func(i int)) {
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { f(i) })
	}
	wg.Wait()
}

func thisLine() int {
	_, _, line, _ := runtime.Caller(1)
	return line
}

func decode(t *testing.T, text string) (object map[string]any) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(text), &object), "%.300s", text)
	return object
}

func tempFileSink(t *testing.T, format Format) (Sink, string) {
	path := filepath.Join(t.TempDir(), "test.log")
	sink, err := File(path, format)
	require.NoError(t, err)
	return sink, path
}

func contents(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

// redirectStderr returns a function that reads what was written to standard error.
func redirectStderr(t *testing.T) func() string {
	file, err := os.Create(filepath.Join(t.TempDir(), "stderr"))
	require.NoError(t, err)
	old := os.Stderr
	os.Stderr = file
	t.Cleanup(func() {
		os.Stderr = old
		assert.NoError(t, file.Close())
	})
	return func() string { return contents(t, file.Name()) }
}

type stringerFunc func() string

func (f stringerFunc) String() string { return f() }

// A doublePanic panics when it is printed, and so does the value of that panic.
type doublePanic struct{}

func (doublePanic) String() string               { panic(doublePanic{}) }
func (doublePanic) MarshalJSON() ([]byte, error) { panic(doublePanic{}) }
