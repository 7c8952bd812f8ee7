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

// timeSlice is half of the 10 ms after which the Go runtime preempts a goroutine.
const timeSlice = 5 * time.Millisecond

// maxRuntimeStall bounds the stall that [Loop.armStallTimer] describes.
const maxRuntimeStall = 100 * time.Millisecond

// sleepState merges wake-ups. Another goroutine publishes its work and then reads
// asleep; the loop sets asleep and then looks for work. At least one of them sees
// the other's write, so no wake-up is lost. Only a sleeping loop needs a system call
// to wake it, and only the first waker makes that call.
type sleepState struct {
	asleep atomic.Bool
	woken  atomic.Bool // Wake has been called since the last round

	interruptMu sync.RWMutex // keeps Teardown from closing a file descriptor that Interrupt is using
	tornDown    bool

	// Only the loop uses the rest.
	expectEvents  bool // the last poll found several events, so the next will likely find some
	yieldsLeft    int
	sliceStart    time.Duration
	stallTimer    *time.Timer
	stallTimerDue time.Duration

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

// markNotRunning counts a loop as asleep between calls of Run or RunOnce. Pending
// work then interrupts the backend, whose file descriptor becomes readable for an
// outer loop that drives this one.
func (l *Loop) markNotRunning() {
	l.asleep.Store(true)
	if l.hasWork() {
		l.WakeIfAsleep()
	}
}

func (l *Loop) hasWork() bool { return l.woken.Load() || l.posts.count.Load() > 0 }

// poll collects I/O, sleeping until deadline if there is nothing else to do.
func (l *Loop) poll(ctx context.Context, deadline time.Duration) error {
	l.yield()
	if urgent := deadline == 0 || l.hasWork(); urgent || l.expectEvents {
		n, err := l.pollBackend(0)
		if l.expectEvents = n > 1; urgent || n > 0 || err != nil {
			return err
		}
	}
	if l.busyPollUntil != 0 {
		if runRound, err := l.busyPoll(ctx, deadline); runRound {
			return err
		}
	}
	now := timerq.Now()
	l.yieldIfSliceUsed(now)
	l.armStallTimer(now)
	l.asleep.Store(true)
	n, err := l.pollBackend(l.pollTimeout(ctx, deadline))
	if interrupted := !l.asleep.Swap(false); interrupted {
		l.yieldsLeft = yieldRounds
	}
	l.expectEvents = n > 1
	return err
}

// yield lets other goroutines use the loop's processor (the runtime's P). A thread
// in a system call keeps its processor until the runtime notices, which stalls any
// goroutine that the loop has just woken. Yielding is not free, so the loop does it
// only while other goroutines have recently given it work.
func (l *Loop) yield() {
	if l.yieldsLeft == 0 {
		return
	}
	l.yieldsLeft--
	idle := !l.hasWork()
	runtime.Gosched()
	if idle && l.hasWork() {
		l.yieldsLeft = yieldRounds
	}
}

// WokeGoroutine has the loop yield before it next polls. Only the loop may call it, when it
// has woken a goroutine that will not answer by giving it work.
func (l *Loop) WokeGoroutine() { l.yieldsLeft = max(l.yieldsLeft, 1) }

// yieldIfSliceUsed yields before the runtime would preempt the loop. To the runtime,
// a loop that sleeps only briefly never stops running. Each preemption then has the
// runtime's monitor thread (sysmon) poll for a millisecond, which takes time from
// the loop's core.
func (l *Loop) yieldIfSliceUsed(now time.Duration) {
	if now-l.sliceStart > timeSlice {
		l.sliceStart = now
		runtime.Gosched()
	}
}

// armStallTimer makes sure that a runtime timer is due soon after a sleep begins.
// When Go 1.26 stops the world, it can miss a thread that is just entering a system
// call, and every goroutine then stalls until the call returns or a runtime timer is
// due. The timer does nothing but wake the runtime's monitor thread.
func (l *Loop) armStallTimer(now time.Duration) {
	if l.stallTimerDue-now > maxRuntimeStall/2 {
		return
	}
	if l.stallTimerDue = now + maxRuntimeStall; l.stallTimer == nil {
		l.stallTimer = time.AfterFunc(maxRuntimeStall, func() {})
	} else {
		l.stallTimer.Reset(maxRuntimeStall)
	}
}

// pollTimeout returns how long the loop may sleep, or -1 for no limit.
func (l *Loop) pollTimeout(ctx context.Context, deadline time.Duration) time.Duration {
	if l.hasWork() || l.stopping() || ctx.Err() != nil {
		return 0
	}
	next, _ := l.timers.Next()
	if next = min(next, deadline, l.trimDue); next == timerq.Never {
		return -1
	}
	return max(next-timerq.Now(), 0)
}
