package loop

import (
	"fmt"
	"reflect"
	"time"

	"github.com/goace/goace/internal/event/timerq"
	"github.com/goace/goace/internal/panics"
)

// CheckHandler refuses a handler that cannot be told from others with ==.
func CheckHandler(h timerq.Handler) error {
	// A value that holds a NaN is comparable, but differs from itself.
	if v := reflect.ValueOf(h); h == nil || !v.Comparable() || !v.Equal(v) {
		return fmt.Errorf("handler of type %T is nil or not comparable: use a pointer", h)
	}
	return nil
}

// Schedule calls h with value after delay, then every interval if that is positive.
func (l *Loop) Schedule(h timerq.Handler, value any, delay, interval time.Duration) (*timerq.Timer, error) {
	if err := CheckHandler(h); err != nil {
		return nil, err
	}
	t := timerq.ForHandler(h, value)
	if !l.timers.Start(t, timerq.Add(l.cfg.Clock.Now(), delay), interval) {
		return nil, ErrClosed
	}
	return t, nil
}

// AfterFunc calls f after delay. On a closed loop the timer never fires.
func (l *Loop) AfterFunc(delay time.Duration, f func()) *timerq.Timer {
	t := timerq.ForFunc(f)
	l.timers.Start(t, timerq.Add(l.cfg.Clock.Now(), delay), 0)
	return t
}

// CancelTimers stops h's pending timers and counts them.
func (l *Loop) CancelTimers(h timerq.Handler) int {
	if CheckHandler(h) != nil {
		return 0
	}
	return l.timers.CancelAll(h)
}

// NextWork returns an instant no later than that at which a post, a Wake or a timer calls
// for a round, or timerq.Never. It leaves the backend's events out.
func (l *Loop) NextWork() time.Duration {
	if l.hasWork() {
		return l.cfg.Clock.Now()
	}
	next, _ := l.timers.Next()
	return next
}

func (l *Loop) fireTimers() (ran int) {
	next, mark := l.timers.Next()
	if next == timerq.Never {
		return 0
	}
	now := l.cfg.Clock.Now()
	if next > now {
		return 0
	}
	for t := l.timers.Pop(now, mark); t != nil; t = l.timers.Pop(now, mark) {
		ran++
		l.progress.Add(1)
		if f, h, value := t.Target(); h == nil {
			l.Guard(f)
		} else if err := l.callHandleTimeout(h, value); err != nil {
			l.timers.CancelAll(h)
			l.timersClosed(h, err)
		}
	}
	return ran
}

func (l *Loop) callHandleTimeout(h timerq.Handler, value any) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = panics.Report(l.cfg.Logger, v)
		}
	}()
	return h.HandleTimeout(time.Now(), value)
}

func (l *Loop) timersClosed(h timerq.Handler, cause error) {
	if l.cfg.TimersClosed != nil {
		l.Guard(func() { l.cfg.TimersClosed(h, cause) })
	}
}
