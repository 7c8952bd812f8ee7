package logmsg

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// stalled returns a sink that takes nothing until resume is called.
func stalled(got *list[string]) (sink Sink, resume func()) {
	open := make(chan struct{})
	return userSinks["writer"](func(msg string) {
		<-open
		got.add(msg)
	}), func() { close(open) }
}

func TestStalledDiskNeverBlocksAndDropsAreReported(t *testing.T) {
	var got list[string]
	sink, resume := stalled(&got)
	l, errs := loggerTo(Background(sink, 4000))
	for n := range 100 {
		l.Infof("%d", n)
	}
	dropped := int(l.Stats().Dropped)
	require.True(t, 80 < dropped && dropped < 100, dropped)
	resume()
	require.NoError(t, l.Flush(t.Context()))
	l.Info("after")
	require.NoError(t, l.Close())

	var want []string
	for n := range 100 - dropped {
		want = append(want, fmt.Sprint(n))
	}
	assert.Equal(t, append(want, fmt.Sprintf("logmsg: dropped %d records: the backlog was full", dropped), "after"), got.all())
	require.Len(t, errs.all(), 1)
	assert.ErrorIs(t, errs.all()[0], ErrDropped)
}

func TestBacklogCountsAttributesAndTakesOneOversizedRecord(t *testing.T) {
	var got list[string]
	sink, resume := stalled(&got)
	l, _ := loggerTo(Background(sink, 4000))
	big := strings.Repeat("x", 5000)
	l.Info("a", slog.Group("g", slog.Any("k", []string{big})))
	l.Info("b")
	resume()
	require.NoError(t, l.Close())
	assert.Equal(t, Stats{Dropped: 1}, l.Stats())
	assert.Equal(t, "a g.k=["+big+"]", got.all()[0])
}

func TestValuesMayChangeOnceLoggingReturns(t *testing.T) {
	var got list[string]
	sink, resume := stalled(&got)
	l, _ := loggerTo(Background(sink, 0))
	buffer := []byte("old")
	l.Info("first")
	l.Info("m", slog.Any("k", buffer), slog.Group("g", slog.Any("k", buffer)))
	copy(buffer, "new")
	resume()
	require.NoError(t, l.Close())
	assert.Equal(t, []string{"first", "m k=old g.k=old"}, got.all())
}

func TestFlushGivesUpWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sink, resume := stalled(new(list[string]))
		l, _ := loggerTo(Background(sink, 0))
		l.Info("a")
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		assert.ErrorIs(t, l.Flush(ctx), context.DeadlineExceeded)
		resume()
		assert.NoError(t, l.Close())
	})
}

func TestFlushOnTheBackgroundGoroutineFails(t *testing.T) {
	var l *Logger
	var err error
	l, _ = loggerTo(Background(callbackTo(func(string) { err = l.Flush(t.Context()) }), 0))
	l.Info("a")
	require.NoError(t, l.Close())
	assert.ErrorContains(t, err, "would wait for")
}

func TestOnErrorThatLogsToAFailingFileDoesNotSpin(t *testing.T) {
	file, _ := tempFileSink(t, Format{})
	require.NoError(t, file.close())
	var l *Logger
	l = New(Config{Sinks: []Sink{Background(file, 0)}, OnError: func(err error) { l.Errorf("%v", err) }})
	l.Info("a")
	flushRepeatedly(t, l)
	assert.Equal(t, Stats{Failed: 2, Dropped: 1}, l.Stats())
	require.NoError(t, l.Close())
}

func TestWhatOnErrorLogsDuringCloseIsWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l *Logger
		var got list[string]
		sink, resume := stalled(&got)
		file, path := tempFileSink(t, Format{})
		l = New(Config{Sinks: []Sink{file, Background(sink, 1)}, OnError: func(err error) {
			l.Errorf("dropped: %t", errors.Is(err, ErrDropped))
		}})
		l.Info("a")
		l.Info("b")
		time.AfterFunc(time.Second, resume)
		require.NoError(t, l.Close())
		assert.Equal(t, "a\nb\ndropped: true\n", contents(t, path))
		assert.Contains(t, got.all(), "dropped: true")
	})
}
