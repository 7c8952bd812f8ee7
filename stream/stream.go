package stream

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

// The names of the modules at the two ends of every stream.
const (
	HeadName = "HEAD"
	TailName = "TAIL"
)

// A stream that is closed or shutting down fails calls with [task.ErrClosed], which
// also matches [net.ErrClosed].
var (
	// ErrNotFound means that the stream has no such module.
	ErrNotFound = errors.New("stream: no such module")
	// ErrEnd means that a call would remove the head or the tail, or go below
	// the tail.
	ErrEnd = errors.New("stream: the head and tail stay at the ends")
	// ErrLinked is returned by Link for a stream that is linked already.
	ErrLinked = errors.New("stream: already linked")
	// ErrNotLinked is returned by Unlink for a stream that is not linked.
	ErrNotLinked = errors.New("stream: not linked")
	// ErrRefused means that a control request was answered with a nak.
	ErrRefused = errors.New("stream: control request refused")
	// ErrUnanswered means that a control request was released on its way.
	ErrUnanswered = errors.New("stream: control request dropped without an answer")
	// ErrUndelivered means that Shutdown released messages that were queued at a
	// task with no worker left to take them.
	ErrUndelivered = errors.New("stream: queued messages dropped")
)

// Config describes a stream. The zero value makes one that queues what reaches
// the head and releases what reaches the tail.
//
// The functions run on whichever goroutine brings the event about, and may call
// the stream.
type Config struct {
	// Head, if not nil, is given the messages that reach the head, instead of
	// the queue that Get reads. Flushes and the answers to Control are dealt
	// with first. Its task's Reply sends down, even during Shutdown. It may
	// run concurrently with itself if several goroutines send.
	Head task.PutFunc

	// Tail is like Head for the messages that reach the tail, apart from
	// flushes and control requests, while the stream is not linked.
	Tail task.PutFunc

	// HighWater and LowWater are the marks of the head's queue, in bytes of
	// block size. Zero means 16 KiB, and the same as HighWater.
	HighWater, LowWater int

	// OnCongestion is called with true when a queue of the stream fills, and
	// with false when every such queue has fallen to its low watermark. Calls
	// alternate and never overlap, so one may lag behind another goroutine's: a
	// producer that must stop at once checks [Stream.Congested] after its put, and
	// can count on a later call with false. After Close only one that is already
	// under way can arrive. It must not wait. Its panics go to Logger.
	OnCongestion func(congested bool)

	// OnError is told of the errors and panics that have no caller to return to:
	// those of workers, including the passive stages that they put to, and of
	// closing hooks. The stream carries on. Calls may overlap, and must not wait.
	// If it is nil, panics go to Logger.
	OnError func(error)

	// Logger is given the panics that no OnError is told of, and those of OnError
	// and OnCongestion. A task that has a Logger of its own uses that instead. Nil
	// means the default slog logger.
	Logger *slog.Logger
}

// A phase is how far a stream has got with stopping. It only ever increases.
type phase = int32

const (
	running  phase = iota // messages and changes to the stack are accepted
	draining              // Shutdown is waiting for the messages inside
	closed                // Close has been called, or Shutdown has drained the stream
)

// A Stream is a stack of modules between a head and a tail. It must be made by [New].
type Stream struct {
	head, tail         *module.Module
	headFunc, tailFunc task.PutFunc
	onCongestion       func(bool)
	monitor            stage.Monitor
	peer               atomic.Pointer[Stream] // changed with both streams locked
	phase              atomic.Int32           // changed under mu

	// mu is never held while a hook or another function of the user's runs. Only
	// lockBoth holds that of two streams.
	mu         sync.Mutex
	layers     []*layer // from the top down
	requests   map[*module.Control]chan msgblock.Type
	stopped    chan struct{} // made on demand; closed once isStopped
	full       int32         // the number of congested queues
	reported   bool          // what onCongestion was last told
	unreported bool          // congestion has begun since that call, even if it has ended again
	reporting  bool          // a goroutine is calling onCongestion
	suspended  bool          // Suspend has been called, and Resume not since
	aborted    bool          // Close has been called
	isStopped  bool          // every task has been told to stop
}

// New returns a stream with no modules. It panics if a watermark is negative.
func New(cfg Config) *Stream {
	s := &Stream{headFunc: cfg.Head, tailFunc: cfg.Tail, onCongestion: cfg.OnCongestion}
	s.monitor = stage.Monitor{Error: cfg.OnError, Congestion: s.congestionChanged, Logger: cfg.Logger}
	s.head = module.New(HeadName,
		task.New(task.Config{Put: s.putAtHead, HighWater: cfg.HighWater, LowWater: cfg.LowWater}),
		newEntryTask())
	s.tail = module.New(TailName, newEntryTask(), task.New(task.Config{Put: s.putAtTail}))
	err := errors.Join(s.claim(s.head, nil, s.tail.Writer()), s.claim(s.tail, s.head.Reader(), nil))
	if err != nil {
		panic(err) // new tasks cannot be in use
	}
	return s
}

// newEntryTask returns a task through which messages enter the stream. It counts
// its puts, so that stopping it waits for the messages that are still passing
// through the passive stages behind it.
func newEntryTask() *task.Task {
	t := task.New(task.Config{})
	stage.Of(t).CountPuts()
	return t
}

// Put sends b down from the head, and waits while a queue on its way is full. It
// returns the error of a passive stage. Given the context of a [task.PutFunc], it
// treats full queues as the put that led to that call does.
func (s *Stream) Put(ctx context.Context, b *msgblock.Block) error {
	return s.head.Writer().Put(ctx, b)
}

// TryPut is like [Stream.Put], but fails with msgqueue.ErrFull instead of waiting.
func (s *Stream) TryPut(b *msgblock.Block) error { return s.head.Writer().TryPut(b) }

// ForcePut is like [Stream.Put], but overfills a queue instead of waiting. Memory
// stays bounded only if the caller stops while the stream is congested.
func (s *Stream) ForcePut(b *msgblock.Block) error { return s.head.Writer().ForcePut(b) }

// PutUp is like [Stream.Put], but sends b up from the tail.
func (s *Stream) PutUp(ctx context.Context, b *msgblock.Block) error {
	return s.tail.Reader().Put(ctx, b)
}

// TryPutUp is like [Stream.TryPut], but sends b up from the tail.
func (s *Stream) TryPutUp(b *msgblock.Block) error { return s.tail.Reader().TryPut(b) }

// ForcePutUp is like [Stream.ForcePut], but sends b up from the tail.
func (s *Stream) ForcePutUp(b *msgblock.Block) error { return s.tail.Reader().ForcePut(b) }

// Hangup says that the input has ended, by forcing a [msgblock.Hangup] message up
// from the tail. It reaches the head behind all earlier input. It never waits.
func (s *Stream) Hangup() error {
	b := msgblock.New(0)
	b.SetType(msgblock.Hangup)
	return s.ForcePutUp(b)
}

// Discard sends a [msgblock.Flush] message round the stream, which drops the data
// queued at active stages: at writers if sides includes [task.FlushWrite], and at
// readers if it includes [task.FlushRead], which also empties the head's queue.
// It never waits, so the stages beyond an active one drop theirs a little later.
func (s *Stream) Discard(sides byte) error { return s.ForcePut(newFlush(sides)) }

// Flush is [Stream.Discard].
//
// Deprecated: Use Discard. On a connection, Flush sends what is queued.
func (s *Stream) Flush(sides byte) error { return s.Discard(sides) }

// Get takes the next message from the head's queue, and waits while there is
// none. The caller owns it. After Close, or after Shutdown and the last message,
// it fails with [task.ErrClosed].
func (s *Stream) Get(ctx context.Context) (*msgblock.Block, error) {
	return s.head.Reader().Dequeue(ctx)
}

// TryGet is like [Stream.Get], but fails with msgqueue.ErrEmpty instead of waiting.
func (s *Stream) TryGet() (*msgblock.Block, error) { return s.head.Reader().TryDequeue() }

// Congested reports whether a queue of the stream has filled and not yet fallen
// to its low watermark.
func (s *Stream) Congested() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.full > 0
}

// congestionChanged updates the number of congested queues and calls OnCongestion.
// If a goroutine is already calling that, this one returns, and the other reports
// the change when its call ends. So the calls stay in order, and OnCongestion may
// itself cause a change without deadlock.
func (s *Stream) congestionChanged(delta int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.full += int32(delta)
	s.unreported = s.unreported || s.full > 0 && !s.reported
	if s.onCongestion == nil || s.reporting {
		return
	}
	s.reporting = true
	defer func() { s.reporting = false }()
	for s.reported != (s.full > 0 || s.unreported) && !s.aborted {
		s.reported, s.unreported = !s.reported, false
		s.callOnCongestionUnlocked(s.reported)
	}
}

// callOnCongestionUnlocked releases s.mu while OnCongestion runs. It logs a panic,
// which would otherwise unwind through the queue call that caused the change, and
// lose the message that it had just added or taken.
func (s *Stream) callOnCongestionUnlocked(congested bool) {
	s.mu.Unlock()
	defer s.mu.Lock()
	defer func() {
		if value := recover(); value != nil {
			_ = panics.Report(s.monitor.Logger, value, "callback", "OnCongestion")
		}
	}()
	s.onCongestion(congested)
}
