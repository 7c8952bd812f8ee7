package msgblock

import "time"

// Flags is a set of bits whose meaning is the application's.
type Flags uint32

// queueOrder holds the attributes by which queues order messages. A duplicate, clone
// or slice starts with those of its original.
type queueOrder struct {
	priority      uint64
	deadline      time.Time
	executionTime time.Duration
}

// Type returns the buffer's message type.
func (b *Block) Type() Type {
	b.checkLive()
	return b.buf.typ
}

// SetType sets the message type for all views of the buffer.
func (b *Block) SetType(t Type) {
	b.checkLive()
	b.buf.typ = t
}

// Priority returns the view's priority, which starts at 0, the lowest.
func (b *Block) Priority() uint64 {
	b.checkLive()
	return b.priority
}

// SetPriority sets the view's priority.
func (b *Block) SetPriority(priority uint64) {
	b.checkLive()
	b.priority = priority
}

// Deadline returns the time by which the message should have been handled, or
// the zero time if there is none.
func (b *Block) Deadline() time.Time {
	b.checkLive()
	return b.deadline
}

// SetDeadline sets the view's deadline. The zero time means none.
func (b *Block) SetDeadline(t time.Time) {
	b.checkLive()
	b.deadline = t
}

// ExecutionTime returns how long handling the message is expected to take.
func (b *Block) ExecutionTime() time.Duration {
	b.checkLive()
	return b.executionTime
}

// SetExecutionTime sets the view's execution time.
func (b *Block) SetExecutionTime(d time.Duration) {
	b.checkLive()
	b.executionTime = d
}

// Flags returns the view's own flags. A duplicate, clone or slice starts with none.
func (b *Block) Flags() Flags {
	b.checkLive()
	return b.flags
}

// SetFlags replaces the view's own flags.
func (b *Block) SetFlags(flags Flags) {
	b.checkLive()
	b.flags = flags
}

// SharedFlags returns the buffer's flags.
func (b *Block) SharedFlags() Flags {
	b.checkLive()
	return b.buf.flags
}

// SetSharedFlags replaces the flags that all views of the buffer see.
func (b *Block) SetSharedFlags(flags Flags) {
	b.checkLive()
	b.buf.flags = flags
}

// Attach makes value the buffer's [Block.Value]. If onRelease is not nil, it
// runs once, on the goroutine that releases the buffer's last view. A later
// Attach replaces the value but adds to the hooks, which run newest first.
//
// All views share the value, and the frames of one read may be views of one buffer.
// To give a frame a value of its own, attach it to a [Block.Clone].
func (b *Block) Attach(value any, onRelease func()) {
	b.checkLive()
	b.buf.value = value
	switch earlier := b.buf.onRelease; {
	case onRelease == nil:
	case earlier == nil:
		b.buf.onRelease = onRelease
	default:
		b.buf.onRelease = func() {
			onRelease()
			earlier()
		}
	}
}

// Value returns the value attached to the buffer, or nil.
func (b *Block) Value() any {
	b.checkLive()
	return b.buf.value
}

// copyAttributes gives b the attributes of from, apart from the view's flags and the
// release hook. b must not share its buffer, whose type, flags and value change.
func (b *Block) copyAttributes(from *Block) {
	b.queueOrder = from.queueOrder
	b.buf.typ, b.buf.flags, b.buf.value = from.buf.typ, from.buf.flags, from.buf.value
}
