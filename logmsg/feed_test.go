package logmsg

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

// The tests in this file run on synctest's clock, so a duration counts writes.
const writeTime = 10 * time.Millisecond

// slowly returns a sink's function that takes writeTime, and counts the records that
// say "early".
func slowly(early *atomic.Int32) func(string) {
	return func(msg string) {
		time.Sleep(writeTime)
		if msg == "early" {
			early.Add(1)
		}
	}
}

// feed logs from several goroutines, with the given pause, until stop is called or
// each has logged 2,000 records.
func feed(l *Logger, pause time.Duration) (stop func()) {
	var stopped atomic.Bool
	var wg sync.WaitGroup
	for range 3 {
		wg.Go(func() {
			for i := 0; i < 2000 && !stopped.Load(); i++ {
				time.Sleep(pause)
				l.Info("late")
			}
		})
	}
	return func() {
		stopped.Store(true)
		wg.Wait()
	}
}

func TestCallsWaitOnlyForEarlierRecords(t *testing.T) {
	const backlog = 10
	calls := map[string]func(*Logger) error{
		"Flush": func(l *Logger) error { return l.Flush(context.Background()) },
		"Close": (*Logger).Close,
	}
	sources := map[string]func(*Logger) Sink{
		"callback":   func(l *Logger) Sink { return callbackTo(func(msg string) { l.Info(msg) }) },
		"background": func(l *Logger) Sink { return Background(callbackTo(func(msg string) { l.Info(msg) }), 0) },
	}
	for callName, call := range calls {
		for sourceName, source := range sources {
			t.Run(callName+" fed from another family's "+sourceName, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					var early atomic.Int32
					l, _ := loggerTo(Background(userSinks["writer"](slowly(&early)), 0), Background(callbackTo(slowly(&early)), 0))
					for range backlog {
						l.Info("early")
					}
					other, _ := loggerTo(source(l))
					stop, start := feed(other, writeTime/2), time.Now()
					assert.NoError(t, call(l))
					// Close may accept what another Background logs during the first write.
					assert.LessOrEqual(t, time.Since(start), (backlog+6)*writeTime)
					assert.EqualValues(t, 2*backlog, early.Load())
					stop()
					assert.NoError(t, other.Close())
					assert.NoError(t, l.Close())
				})
			})
		}
	}
}

func TestRecordLoggedDuringCloseIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, errs := loggerTo(Background(callbackTo(slowly(new(atomic.Int32))), 0))
		l.Info("early")
		time.AfterFunc(writeTime/2, func() { l.Info("late") })
		assert.NoError(t, l.Close())
		if assert.Len(t, errs.all(), 1) {
			assert.ErrorIs(t, errs.all()[0], ErrClosed)
		}
	})
}

func TestLoggingCallIsNotOvertakenForEver(t *testing.T) {
	for _, kind := range []string{"writer", "callback"} {
		synctest.Test(t, func(t *testing.T) {
			l, _ := loggerTo(userSinks[kind](slowly(new(atomic.Int32))))
			defer feed(l, 0)()
			time.Sleep(writeTime / 2)
			for range 5 {
				start := time.Now()
				l.Info("early")
				assert.LessOrEqual(t, time.Since(start), 5*writeTime, kind)
			}
		})
	}
}

func TestLoggingCallDoesNotDeliverHeldRecordsForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, _ := loggerTo(callbackTo(slowly(new(atomic.Int32))))
		other, _ := loggerTo(callbackTo(func(msg string) { l.Info(msg) }))
		defer feed(other, writeTime*9/10)()
		start := time.Now()
		l.Info("early")
		assert.Equal(t, (1+maxHeld)*writeTime, time.Since(start))
	})
}
