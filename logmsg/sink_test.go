package logmsg

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgqueue"
)

var errDisk = errors.New("disk is full")

func failing(Record) error { return errDisk }

func TestEverySinkGetsARecordCallbacksFirst(t *testing.T) {
	stderr := redirectStderr(t)
	file, path := tempFileSink(t, Format{Prefix: "file "})
	var before string
	l, _ := loggerTo(Stderr(Format{}), nil, file, Background(nil, 0), callbackTo(func(string) { before = "[" + stderr() + "]" }))
	l.Info("a")
	require.NoError(t, l.Close())
	New(Config{}).Info("b")
	assert.Equal(t, "[]", before)
	assert.Equal(t, "a\nb\n", stderr())
	assert.Equal(t, "file a\n", contents(t, path))
}

func TestLongLogLine(t *testing.T) {
	const limit, writers = 4096, 8
	sizes := []int{1, limit - 1, limit, limit + 1, limit + 2, 100 * limit}
	var text []byte
	piecemeal := writerFunc(func(p []byte) (int, error) {
		text = append(text, p[:len(p)/2]...)
		runtime.Gosched()
		text = append(text, p[len(p)/2:]...)
		return len(p), nil
	})
	file, path := tempFileSink(t, jsonFormat)
	queued, queuedPath := tempFileSink(t, Format{})
	l := New(Config{MaxRecord: limit, Sinks: []Sink{Writer(piecemeal, Format{}), file, Background(queued, 0)}})
	var want list[string]
	concurrently(writers, func(i int) {
		for _, size := range sizes {
			msg := strings.Repeat(string(rune('a'+i)), size)
			l.Info(msg)
			l.Infof("%s\n", msg)
			l.LogACE(Info, "%s\n", msg)
			if size > limit {
				msg = msg[:limit] + truncationMark
			}
			for range 3 {
				want.add(msg + "\n")
			}
		}
	})
	require.NoError(t, l.Close())
	var fromJSON strings.Builder
	for line := range strings.Lines(contents(t, path)) {
		fmt.Fprintln(&fromJSON, decode(t, line)["message"])
	}
	for _, output := range []string{string(text), contents(t, queuedPath), fromJSON.String()} {
		surplus := map[string]int{}
		for line := range strings.Lines(output) {
			surplus[line]++
		}
		for _, line := range want.all() {
			surplus[line]--
		}
		for line, n := range surplus {
			require.Zero(t, n, "%.20q, %d bytes", line, len(line))
		}
	}
}

func TestSinkThatLogsOnce(t *testing.T) {
	forUserSinks(t, func(t *testing.T, sink func(func(string)) Sink) {
		var l *Logger
		var got list[string]
		l, _ = loggerTo(sink(func(msg string) {
			if msg == "outer" {
				l.Info("inner")
			}
			got.add(msg)
		}))
		l.Info("outer")
		require.NoError(t, l.Close())
		assert.Equal(t, []string{"outer", "inner"}, got.all())
		assert.Zero(t, l.Stats())
	})
}

func TestSinkThatAlwaysLogsDoesNotFeedItself(t *testing.T) {
	forUserSinks(t, func(t *testing.T, sink func(func(string)) Sink) {
		var l *Logger
		var errs *list[error]
		var got list[string]
		l, errs = loggerTo(sink(func(msg string) {
			got.add(msg)
			l.Info(msg + "+")
		}))
		l.Info("a")
		flushRepeatedly(t, l)
		require.NoError(t, l.Close())
		assert.Equal(t, []string{"a", "a+"}, got.all())
		assert.Equal(t, Stats{Dropped: 1}, l.Stats())
		assert.ErrorIs(t, errors.Join(errs.all()...), ErrDropped)
	})
}

func TestSinksThatLogToEachOtherLoseNoOriginal(t *testing.T) {
	var l *Logger
	var originals atomic.Int32
	var sinks []Sink
	for _, sink := range userSinks {
		sinks = append(sinks, sink(func(msg string) {
			if msg == "original" {
				originals.Add(1)
				l.Info("echo")
			}
		}))
	}
	l, _ = loggerTo(sinks...)
	concurrently(4, func(int) {
		for range 100 {
			l.Info("original")
		}
	})
	require.NoError(t, l.Close())
	assert.EqualValues(t, 400*len(sinks), originals.Load())
}

func TestCallbackThatFloodsItselfIsBounded(t *testing.T) {
	var l *Logger
	calls := 0
	l, _ = loggerTo(callbackTo(func(msg string) {
		for i := 0; msg == "first" && i < maxHeld+5; i++ {
			l.Info("more")
		}
		calls++
	}))
	l.Info("first")
	assert.Equal(t, 1+maxHeld, calls)
	assert.Equal(t, Stats{Dropped: 5}, l.Stats())
}

func TestCallbackThatWaitsForAGoroutineThatLogs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l *Logger
		var got []string
		l, _ = loggerTo(callbackTo(func(msg string) {
			got = append(got, msg)
			concurrently(1, func(int) { l.Info(msg + "+") })
		}))
		start := time.Now()
		l.Info("a")
		assert.Equal(t, []string{"a", "a+"}, got)
		assert.Equal(t, 2*maxCallbackWait, time.Since(start))
		assert.Equal(t, Stats{Dropped: 1}, l.Stats())
	})
}

func TestSinkThatPanicsOrEndsItsGoroutine(t *testing.T) {
	forUserSinks(t, func(t *testing.T, sink func(func(string)) Sink) {
		var l *Logger
		var errs *list[error]
		var got list[string]
		l, errs = loggerTo(sink(func(msg string) {
			switch msg {
			case "panic":
				panic("boom")
			case "double panic":
				panic(doublePanic{})
			case "log exit":
				l.Info("exit")
			case "exit":
				runtime.Goexit()
			default:
				got.add(msg)
			}
		}))
		for _, msg := range []string{"panic", "double panic", "exit", "log exit", "alive"} {
			concurrently(1, func(int) { l.Info(msg) })
		}
		require.NoError(t, l.Close())
		assert.Equal(t, []string{"alive"}, got.all())
		assert.Equal(t, Stats{Failed: 2}, l.Stats())
		assert.Regexp(t, `(?s)panic: boom.*sink_test.go`, errs.all()[0].Error())
	})
}

func TestFlushReopenAndCloseFromInsideASink(t *testing.T) {
	forUserSinks(t, func(t *testing.T, sink func(func(string)) Sink) {
		var l *Logger
		var errs list[error]
		file, _ := tempFileSink(t, Format{})
		l, _ = loggerTo(Background(file, 0), sink(func(string) {
			_ = l.Flush(t.Context()) // it may refuse, but must return
			errs.add(l.Reopen())
			errs.add(l.Close())
		}))
		l.Info("a")
		require.NoError(t, l.Close())
		assert.Equal(t, []error{nil, nil}, errs.all())
	})
}

func TestValueThatLogsWhileItIsFormatted(t *testing.T) {
	file, path := tempFileSink(t, Format{})
	l, _ := loggerTo(file)
	l.Info("outer", slog.Any("k", stringerFunc(func() string { l.Info("inner"); return "v" })))
	require.NoError(t, l.Close())
	assert.Equal(t, "inner\nouter k=v\n", contents(t, path))
}

func TestFailureIsCountedReportedAndSparesOtherSinks(t *testing.T) {
	var errs list[error]
	l, out := capture(Format{}, Config{Sinks: []Sink{Callback(failing)}, OnError: errs.add})
	l.Info("a")
	assert.Equal(t, "a\n", out())
	assert.Equal(t, Stats{Failed: 1}, l.Stats())
	assert.ErrorIs(t, errors.Join(errs.all()...), errDisk)
}

func TestDefaultReportIsOneLineASecond(t *testing.T) {
	stderr := redirectStderr(t)
	synctest.Test(t, func(*testing.T) {
		l := New(Config{Sinks: []Sink{Callback(failing)}})
		for range 15 {
			l.Info("a")
			time.Sleep(100 * time.Millisecond)
		}
	})
	const line = "logmsg: write record: disk is full (%d failed and 0 dropped so far)\n"
	assert.Equal(t, fmt.Sprintf(line+line, 1, 11), stderr())
}

func TestOnErrorThatLogsAndPanics(t *testing.T) {
	stderr := redirectStderr(t)
	var l *Logger
	l = New(Config{Sinks: []Sink{Callback(failing)}, OnError: func(error) {
		l.Error("also fails")
		panic("boom")
	}})
	l.Info("a")
	assert.Equal(t, Stats{Failed: 2}, l.Stats())
	assert.Contains(t, stderr(), "disk is full (and OnError panicked: boom)")
}

func TestShortWriteDoesNotSpoilTheNextRecord(t *testing.T) {
	var out []byte
	room := 3
	l, errs := loggerTo(Writer(writerFunc(func(p []byte) (int, error) {
		n := min(room, len(p))
		out, room = append(out, p[:n]...), 100
		return n, nil
	}), Format{}))
	l.Info("first")
	l.Info("second")
	assert.Equal(t, "fir\nsecond\n", string(out))
	assert.ErrorIs(t, errors.Join(errs.all()...), io.ErrShortWrite)
}

func TestFileAppendsAndSurvivesAChangeOfDirectory(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	_, err := File("missing/a.log", Format{})
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.NoError(t, os.WriteFile("a.log", []byte("old\n"), 0o600))
	file, err := File("a.log", Format{})
	require.NoError(t, err)
	l, _ := loggerTo(file)
	t.Chdir(t.TempDir())
	require.NoError(t, l.Reopen())
	l.Info("new")
	require.NoError(t, l.Close())
	assert.Equal(t, "old\nnew\n", contents(t, filepath.Join(dir, "a.log")))
}

func TestRecordsRacedAgainstCloseAreWrittenOrCounted(t *testing.T) {
	for _, wrap := range []func(Sink) Sink{func(s Sink) Sink { return s }, func(s Sink) Sink { return Background(s, 0) }} {
		file, path := tempFileSink(t, Format{})
		l, errs := loggerTo(wrap(file))
		concurrently(4, func(int) {
			for n := range 100 {
				if l.Info("record"); n == 50 {
					assert.NoError(t, l.Close())
				}
			}
		})
		assert.EqualValues(t, 400, strings.Count(contents(t, path), "record\n")+int(l.Stats().Failed))
		assert.ErrorIs(t, errs.all()[0], ErrClosed)
		assert.ErrorIs(t, l.Reopen(), ErrClosed)
		assert.NoError(t, l.Flush(t.Context()))
	}
}

func TestErrClosedMatchesNetErrClosed(t *testing.T) {
	file, _ := tempFileSink(t, Format{})
	l, _ := loggerTo(file)
	require.NoError(t, l.Close())
	err := l.Reopen()
	assert.ErrorIs(t, err, ErrClosed)
	assert.ErrorIs(t, err, net.ErrClosed)
	assert.NotErrorIs(t, err, msgqueue.ErrClosed)
}
