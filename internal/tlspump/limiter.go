package tlspump

import (
	"container/list"
	"context"
	"runtime/metrics"
	"sync"
	"time"
)

const (
	// checkPeriod is how often a Limiter looks for idle processors while handshakes wait.
	checkPeriod = time.Millisecond
	// maxBusyChecks is how many checks in a row may find the processors busy, with no turn
	// ending, before one more handshake is let in all the same.
	maxBusyChecks = 20
)

// A Limiter lets only a few handshakes compute at a time, so that a storm of them does not
// queue ahead of every other goroutine. A handshake has a turn while it runs, and gives it
// up while it waits for the peer.
//
// A turn may also be spent waiting in a callback of the user's, for a certificate store or
// a remote key, which cannot be seen from here. So more handshakes are let in whenever the
// processors are idle, and when no turn has ended for a while.
type Limiter struct {
	turns int

	mu     sync.Mutex
	active int
	// The handshakes that wait, each as a channel to close. Those that have had a turn go
	// first, since finishing them frees their memory and their peers.
	resuming, starting list.List
	timer              *time.Timer
	checking           bool // the timer is set
	busyChecks         int
	extraTurns         int // given at the last check
}

// NewLimiter returns a limiter for that many handshakes at a time.
func NewLimiter(turns int) *Limiter { return &Limiter{turns: turns} }

// acquire waits for a turn. It reports false, and gives none, if ctx ends first.
func (l *Limiter) acquire(ctx context.Context, resuming bool) bool {
	l.mu.Lock()
	if l.active < l.turns {
		l.active++
		l.mu.Unlock()
		return true
	}
	queue, granted := &l.starting, make(chan struct{})
	if resuming {
		queue = &l.resuming
	}
	entry := queue.PushBack(granted)
	l.checkLaterLocked()
	l.mu.Unlock()

	select {
	case <-granted:
		return true
	case <-ctx.Done():
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	select {
	case <-granted:
		return true
	default:
		queue.Remove(entry)
		return false
	}
}

func (l *Limiter) release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.active--
	if l.busyChecks = 0; l.active < l.turns {
		l.grantLocked()
	}
}

// grantLocked gives a turn to the next handshake, and reports whether any was waiting.
func (l *Limiter) grantLocked() bool {
	for _, queue := range [...]*list.List{&l.resuming, &l.starting} {
		if entry := queue.Front(); entry != nil {
			l.active++
			close(queue.Remove(entry).(chan struct{}))
			return true
		}
	}
	return false
}

func (l *Limiter) checkLaterLocked() {
	switch {
	case l.checking:
	case l.timer == nil:
		l.timer = time.AfterFunc(checkPeriod, l.check)
	default:
		l.timer.Reset(checkPeriod)
	}
	l.checking = true
}

// check gives extra turns if those in progress do not seem to be computing. It doubles
// their number while the processors stay idle, so that slow callbacks can overlap freely.
func (l *Limiter) check() {
	idle := !goroutinesAwaitProcessor()
	l.mu.Lock()
	defer l.mu.Unlock()
	switch l.busyChecks++; {
	case idle:
		l.busyChecks, l.extraTurns = 0, min(max(2*l.extraTurns, 1), 64)
	case l.busyChecks >= maxBusyChecks:
		l.busyChecks, l.extraTurns = 0, 1
	default:
		l.extraTurns = 0
	}
	for i := 0; i < l.extraTurns && l.grantLocked(); i++ {
	}
	if l.checking = false; l.resuming.Len()+l.starting.Len() > 0 {
		l.checkLaterLocked()
	} else {
		l.busyChecks, l.extraTurns = 0, 0
	}
}

func goroutinesAwaitProcessor() bool {
	sample := []metrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}}
	metrics.Read(sample)
	return sample[0].Value.Kind() != metrics.KindUint64 || sample[0].Value.Uint64() > 0
}

// A turn is one handshake's use of a Limiter. It belongs to the handshake's goroutine.
type turn struct {
	limiter *Limiter
	ctx     context.Context
	held    bool
	hadOne  bool
}

// take waits for the turn unless it is held, and reports false if the handshake has been ended.
func (t *turn) take() bool {
	if !t.held {
		t.held, t.hadOne = t.limiter.acquire(t.ctx, t.hadOne), true
	}
	return t.held
}

func (t *turn) yield() {
	if t.held {
		t.held = false
		t.limiter.release()
	}
}
