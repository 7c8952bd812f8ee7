package main

import (
	"io"
	"math"
	"sync"
)

const (
	// window is how many bytes may be written and unanswered before commands wait. Redis
	// queues each message for each subscriber, and disconnects one that is 32 MiB behind.
	window = 1 << 20
	// maxWaiting bounds the commands that wait.
	maxWaiting = 64 << 20
)

// A sender is the connection that a command stems from.
type sender interface {
	Pause()
	Resume()
}

// An outbox paces the PUBLISH commands on a connection by Redis's answers, and by a limit
// on their positions. The zero value has no connection.
// Any goroutine may call its methods, and none waits.
type outbox struct {
	mu                            sync.Mutex
	conn                          io.Writer // nil while commands are dropped
	unanswered                    []int     // the commands' sizes
	waiting                       []waitingCommand
	unansweredBytes, waitingBytes int
	limit                         uint64
	whenEmpty                     func()
}

type waitingCommand struct {
	from     sender
	position uint64
	command  []byte
}

// put writes a command, or keeps it and pauses from until there is room. It reports false,
// and does neither, if too much is waiting.
func (o *outbox) put(from sender, position uint64, command []byte) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.conn == nil:
	case len(o.waiting) == 0 && o.hasRoomLocked(position):
		o.writeLocked(command)
	case o.waitingBytes+len(command) > maxWaiting:
		return false
	default:
		from.Pause()
		o.waiting = append(o.waiting, waitingCommand{from, position, command})
		o.waitingBytes += len(command)
	}
	return true
}

// putFirst writes a short command ahead of those that wait. It drops the command if Redis
// leaves far more than the window unanswered.
func (o *outbox) putFirst(command []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.conn != nil && o.unansweredBytes < 4*window {
		o.writeLocked(command)
	}
}

// allow sets the highest position that may be written.
func (o *outbox) allow(limit uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.limit = limit
	o.flushLocked()
}

func (o *outbox) hasRoomLocked(position uint64) bool {
	return o.unansweredBytes < window && position <= o.limit
}

func (o *outbox) writeLocked(command []byte) {
	o.unanswered = append(o.unanswered, len(command))
	o.unansweredBytes += len(command)
	_, _ = o.conn.Write(command) // fails only if it is closing, which its reader reports
}

// answered takes the answer to the oldest command. It reports false if none was due.
func (o *outbox) answered() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.unanswered) == 0 {
		return false
	}
	o.unansweredBytes -= o.unanswered[0]
	o.unanswered = o.unanswered[1:]
	o.flushLocked()
	o.checkEmptyLocked()
	return true
}

func (o *outbox) flushLocked() {
	for len(o.waiting) > 0 && o.hasRoomLocked(o.waiting[0].position) {
		next := o.waiting[0]
		o.waiting[0], o.waiting = waitingCommand{}, o.waiting[1:]
		o.waitingBytes -= len(next.command)
		o.writeLocked(next.command)
		next.from.Resume()
	}
}

// reset drops every command, resumes the senders, lifts the limit, and has further commands go
// to conn, which may be nil. Its Write must not wait.
func (o *outbox) reset(conn io.Writer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, w := range o.waiting {
		w.from.Resume()
	}
	o.conn, o.unanswered, o.waiting = conn, nil, nil
	o.unansweredBytes, o.waitingBytes, o.limit = 0, 0, math.MaxUint64
	o.checkEmptyLocked()
}

// onEmpty has f called whenever no command is left, which may be at once.
func (o *outbox) onEmpty(f func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.whenEmpty = f
	o.checkEmptyLocked()
}

func (o *outbox) checkEmptyLocked() {
	if o.whenEmpty != nil && len(o.unanswered) == 0 && len(o.waiting) == 0 {
		o.whenEmpty()
	}
}
