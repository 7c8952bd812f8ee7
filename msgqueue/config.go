package msgqueue

import (
	"fmt"
	"log/slog"
	"math"
	"time"
)

const (
	// DefaultWatermark is the high and low watermark of a zero [Config].
	DefaultWatermark = 16 * 1024

	// Unbounded is the high watermark of a queue that is never full.
	Unbounded = math.MaxInt
)

// Config describes a queue. The zero value makes one that holds
// [DefaultWatermark] messages.
//
// Measure, Priority and Deadline may run with the queue locked, so they must
// be quick and must not call it.
type Config[T any] struct {
	// HighWater is the total size at which the queue is full. Zero means
	// DefaultWatermark; Unbounded means never.
	HighWater int

	// LowWater is the total size at which waiting producers go on. Zero means
	// the same as HighWater. [Queue.SetLowWater] can set a mark of zero.
	LowWater int

	// MaxCount is the number of messages at which the queue is full whatever
	// their size. Zero means the current high watermark or DefaultWatermark,
	// whichever is greater, which only messages of size zero can reach first.
	MaxCount int

	// MaxConsumers limits how many functions passed to [Queue.Process] run at
	// once. Zero means no limit.
	MaxConsumers int

	// Measure gives a message's size, which counts towards the watermarks,
	// and its length, which is only summed. It is asked once, on the way in.
	// A negative answer counts as zero. Nil means 1 and 1.
	Measure func(T) (size, length int)

	// Priority gives a message's priority, which should not change while it
	// is queued. Nil means zero.
	Priority func(T) uint64

	// Deadline gives a message's deadline, which should not change while it
	// is queued. The zero time, or a nil function, means none, which is later
	// than any other. Deadlines over 292 years from now compare as equal.
	Deadline func(T) time.Time

	// Discard disposes of a message that [Queue.Discard], [Queue.DiscardFunc] or
	// [Queue.Close] drops. It runs with the queue unlocked. Nil leaves the message to
	// the garbage collector.
	Discard func(T)

	// Notifier, if not nil, is told of every successful enqueue.
	Notifier Notifier

	// Logger, if not nil, receives the Notifier's errors.
	Logger *slog.Logger
}

func (c *Config[T]) validate() {
	mustNotBeNegative("HighWater", c.HighWater)
	mustNotBeNegative("LowWater", c.LowWater)
	mustNotBeNegative("MaxCount", c.MaxCount)
	mustNotBeNegative("MaxConsumers", c.MaxConsumers)
}

func mustNotBeNegative[N int | time.Duration](field string, n N) {
	if n < 0 {
		panic(fmt.Sprintf("msgqueue: %s is negative: %v", field, n))
	}
}

// Position says where a message goes in or comes out.
type Position uint8

const (
	// Tail is the end at which [Queue.Enqueue] adds.
	Tail Position = iota

	// Head is the end from which [Queue.Dequeue] takes.
	Head

	// ByPriority adds a message behind the last one whose priority is at
	// least its own, or else at the head, so that Dequeue serves the highest
	// priority first. It takes the message of lowest priority; of equals, the
	// one nearest the head.
	ByPriority

	// ByDeadline adds a message before the first one with a later deadline,
	// or else at the tail. It takes the message with the earliest deadline;
	// of equals, the one nearest the head.
	ByDeadline
)

func (p Position) validate() error {
	if p > ByDeadline {
		return fmt.Errorf("msgqueue: unknown position %d", p)
	}
	return nil
}
