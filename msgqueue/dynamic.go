package msgqueue

import (
	"cmp"
	"fmt"
	"math/bits"
	"strings"
	"time"
)

// Strategy says when a message in a [Dynamic] queue is due.
type Strategy uint8

const (
	// EarliestDeadline makes a message due at its deadline.
	EarliestDeadline Strategy = iota
	// LeastLaxity makes a message due at its deadline less its execution
	// time: the last moment at which work on it can start.
	LeastLaxity
)

// Status says how late a message is. Statuses combine with | into a set.
type Status uint8

const (
	// Pending messages are not yet due, or have no deadline.
	Pending Status = 1 << iota
	// Late messages have been due for less than DynamicConfig.LateLimit.
	Late
	// BeyondLate messages have been due for at least that long.
	BeyondLate
)

// String returns the names of the statuses in s, joined by "|".
func (s Status) String() string {
	if s == 0 || s > Pending|Late|BeyondLate {
		return fmt.Sprintf("Status(%d)", uint8(s))
	}
	var names []string
	for bit, name := range [...]string{"pending", "late", "beyond-late"} {
		if s&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, "|")
}

// ACE's defaults, which fit a dynamic priority into 32 bits.
const (
	defaultLateLimit    = 1 << 21 * time.Microsecond
	defaultPriorityMask = 1<<10 - 1
)

// DynamicConfig describes a [Dynamic] queue. Its functions run with the queue
// locked, so they must be quick and must not call it.
type DynamicConfig[T any] struct {
	Config[T]

	// Strategy says when a message is due. Zero means EarliestDeadline.
	Strategy Strategy

	// ExecutionTime gives how long the work on a message takes, for
	// LeastLaxity. A nil function or a negative answer means no time.
	ExecutionTime func(T) time.Duration

	// Now is the clock. Nil means time.Now.
	Now func() time.Time

	// LateLimit is how long a message is Late before it is BeyondLate. Zero
	// means 2²¹ µs, about 2.1 s.
	LateLimit time.Duration

	// PriorityMask selects the bits of a message's priority that break ties
	// between messages due at the same time. Zero means the low ten.
	PriorityMask uint64

	// PriorityShift and MaxUrgency shape the number that [Dynamic.Classify]
	// returns, and do not affect the order. Zero means the bit length of
	// PriorityMask, and twice LateLimit less a microsecond.
	PriorityShift uint
	MaxUrgency    time.Duration
}

// A Dynamic is a queue whose order changes with the clock. From the head it
// holds the Pending messages, then the Late, then the BeyondLate. The first
// two groups are each ordered by due time, earliest first, then by priority,
// highest first, then by arrival. The last is in the order in which messages
// joined it.
//
// Every method of [Queue] follows that order. A message is placed alike at
// every [Position]. Dequeuing ByPriority takes the least urgent message, which is
// the tail, and ByDeadline the one due earliest, whatever its status.
type Dynamic[T any] struct {
	*Queue[T]
	dynamicOrder dynamicOrder[T]

	priorityShift uint
	maxUrgency    time.Duration
}

// NewDynamic returns an empty, activated dynamic queue. It panics if a number
// in cfg is negative or the strategy is unknown.
func NewDynamic[T any](cfg DynamicConfig[T]) *Dynamic[T] {
	mustNotBeNegative("LateLimit", cfg.LateLimit)
	mustNotBeNegative("MaxUrgency", cfg.MaxUrgency)
	if cfg.Strategy > LeastLaxity {
		panic(fmt.Sprintf("msgqueue: unknown strategy %d", cfg.Strategy))
	}
	d := &Dynamic[T]{Queue: New(cfg.Config)}
	s := &d.dynamicOrder
	s.keys = d.static.keys
	s.lateLimit = cmp.Or(cfg.LateLimit, defaultLateLimit)
	s.priorityMask = cmp.Or(cfg.PriorityMask, defaultPriorityMask)
	if cfg.Strategy == LeastLaxity {
		s.executionTime = cfg.ExecutionTime
	}
	if s.clock = cfg.Now; s.clock == nil {
		s.clock = time.Now
	}
	d.priorityShift = cmp.Or(cfg.PriorityShift, uint(bits.Len64(s.priorityMask)))
	d.maxUrgency = cmp.Or(cfg.MaxUrgency, saturatingSub(s.lateLimit, time.Microsecond-s.lateLimit))
	d.order = s
	return d
}

// Remove takes out every message whose status is in the given set and returns
// them in dequeue order. The caller owns them. It works in any state, and
// never waits.
func (d *Dynamic[T]) Remove(statuses Status) []T {
	d.mu.Lock()
	defer d.unlock()
	d.dynamicOrder.refresh()
	var removed []T
	d.dynamicOrder.removeAll(statuses, func(e entry[T]) {
		d.removed(1, e.size, e.length)
		removed = append(removed, e.value)
	})
	return removed
}

// Classify returns the status that v has now, and the dynamic priority that
// ACE would give it. v need not be queued, and is not changed.
//
// The priority is zero for a BeyondLate message. Otherwise it is an urgency in
// microseconds, shifted left by PriorityShift, above the masked priority of v.
// A Late message's urgency is how late it is. A Pending one's is MaxUrgency
// less the time until it is due, and at least LateLimit.
func (d *Dynamic[T]) Classify(v T) (status Status, priority uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := &d.dynamicOrder
	s.refresh()
	k := s.keyOf(v)
	urgency := saturatingSub(s.now, k.deadline)
	switch {
	case s.beyondLate(k.deadline):
		return BeyondLate, 0
	case urgency >= 0:
		status = Late
	default:
		status, urgency = Pending, max(d.maxUrgency+urgency, s.lateLimit)
	}
	return status, uint64(urgency.Microseconds())<<d.priorityShift | k.priority
}
