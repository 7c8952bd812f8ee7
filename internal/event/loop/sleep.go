package loop

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goace/goace/internal/event/timerq"
)

// yieldRounds is how long a loop keeps yielding after other goroutines last
// gave it work.
const yieldRounds = 16

// timeSlice is half of the runtime's.
const timeSlice = 5 * time.Millisecond

// longestFreeze bounds the stall that [Loop.setAlarm] describes.
const longestFreeze = 100 * time.Millisecond

// sleeper merges wake-ups. A waker publishes its work and then reads asleep;
// the loop sets asleep and then looks for work. One of them sees the other, so
// only a sleeping loop costs a system call, and only one.
type sleeper struct {
	asleep atomic.Bool
	woken  atomic.Bool

	interruptMu sync.RWMutex // keeps Interrupt off a closed descriptor
	tornDown    bool

	busy       bool // the last poll found several events, so the next will likely find some
	yields     int
	sliceStart time.Duration
	alarm      *time.Timer
	alarmDue   time.Duration

	busyPollUntil time.Duration // zero when the loop is not busy polling
}

// Wake makes the loop run another round soon, even with nothing to do.
func (l *Loop) Wake() {
	l.woken.Store(true)
	l.WakeIfAsleep()
}

// WakeIfAsleep ends a sleep without counting as a Wake, so that the loop looks at its
// timers, posts and flags. It does nothing while the loop is awake. A back end
// with an inbox of its own therefore calls it after publishing work, and looks
// at that inbox inside every Poll.
func (l *Loop) WakeIfAsleep() {
	if !l.asleep.Load() || !l.asleep.Swap(false) {
		return
	}
	l.interruptMu.RLock()
	defer l.interruptMu.RUnlock()
	if !l.tornDown {
		l.backend.Interrupt()
	}
}

func (l *Loop) stopInterrupts() {
	l.interruptMu.Lock()
	defer l.interruptMu.Unlock()
	l.tornDown = true
}

// leave counts a loop that nobody runs as asleep, so that one nested in another
// shows its work on its descriptor.
func (l *Loop) leave() {
	l.asleep.Store(true)
	if l.hasWork() {
		l.WakeIfAsleep()
	}
}

func (l *Loop) hasWork() bool { return l.woken.Load() || l.posts.count.Load() > 0 }

// poll collects I/O, sleeping until deadline if there is nothing else to do.
func (l *Loop) poll(ctx context.Context, deadline time.Duration) error {
	l.yield()
	if urgent := deadline == 0 || l.hasWork(); urgent || l.busy {
		n, err := l.backend.Poll(0)
		if l.busy = n > 1; urgent || n > 0 || err != nil {
			return err
		}
	}
	if l.busyPollUntil != 0 {
		if runRound, err := l.busyPoll(ctx, deadline); runRound {
			return err
		}
	}
	now := timerq.Now()
	l.endTimeSlice(now)
	l.setAlarm(now)
	l.asleep.Store(true)
	n, err := l.backend.Poll(l.timeout(ctx, deadline))
	if roused := !l.asleep.Swap(false); roused {
		l.yields = yieldRounds
	}
	l.busy = n > 1
	return err
}

// yield lets other goroutines use the loop's processor. A thread in a system
// call keeps it until the runtime notices, which stalls any worker that the
// loop has just woken. Yielding is not free, so only a loop that is being fed
// by other goroutines does it.
func (l *Loop) yield() {
	if l.yields == 0 {
		return
	}
	l.yields--
	idle := !l.hasWork()
	runtime.Gosched()
	if idle && l.hasWork() {
		l.yields = yieldRounds
	}
}

// endTimeSlice yields before the runtime would force it. To the runtime, a loop
// that sleeps only briefly never stops running; each preemption then sets its
// monitor polling for a millisecond, on the loop's core.
func (l *Loop) endTimeSlice(now time.Duration) {
	if now-l.sliceStart > timeSlice {
		l.sliceStart = now
		runtime.Gosched()
	}
}

// setAlarm sees that a runtime timer is due soon after a sleep begins. When Go
// 1.26 stops the world, it can miss a thread that is just entering a system call,
// and the process is then frozen until the call returns or a runtime timer is
// due. Waking the runtime's monitor is all that the timer is for.
func (l *Loop) setAlarm(now time.Duration) {
	if l.alarmDue-now > longestFreeze/2 {
		return
	}
	if l.alarmDue = now + longestFreeze; l.alarm == nil {
		l.alarm = time.AfterFunc(longestFreeze, func() {})
	} else {
		l.alarm.Reset(longestFreeze)
	}
}

func (l *Loop) timeout(ctx context.Context, deadline time.Duration) time.Duration {
	if l.hasWork() || l.stopping() || ctx.Err() != nil {
		return 0
	}
	next, _ := l.timers.Next()
	if next = min(next, deadline, l.trimDue); next == timerq.Never {
		return -1
	}
	return max(next-timerq.Now(), 0)
}
