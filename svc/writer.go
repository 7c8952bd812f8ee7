package svc

import (
	"github.com/goace/goace/internal/buf/framing"
)

const (
	// batchSize is the most that a Writer collects before it takes the queue's lock.
	batchSize = 64 << 10
	// longMessage is the length from which a message goes straight to the queue, as
	// the lock then costs less than a second copy.
	longMessage = 16 << 10
)

// A Writer is a connection's output during one call of
// [MessageHandler.HandleMessage]. It must not be kept, copied or given to another
// goroutine: use [Writer.Conn] for that.
//
// It collects the replies to one read without a lock or an allocation, and never
// waits. Its bytes keep their order with those of [Conn.Send] and [Group.Publish],
// from any goroutine. They count against the watermarks before the next message. Up to
// 64 KiB of them may not show in [Conn.Queued] and [Stats], nor count against another
// sender's SendLimit, until the read has been handled.
type Writer struct {
	conn   *Conn // nil outside HandleMessage
	outbox *outbox

	// The batch is buffer[:length], and must stay shorter than room. That is zero while
	// no batch is open.
	buffer       *[batchSize + frameOverhead]byte
	length, room int
	place        place
	kept         bool
	// published is the outbox's count when the batch was opened. A later publication
	// may be for this connection, and then comes before further bytes.
	published uint64

	// Send frames a message by itself if it is shorter than prefixedBelow, which is zero
	// unless the framing is a length prefix.
	prefix        framing.Prefix
	prefixedBelow int

	unread, mayUnread int // see Unread
}

func newWriter(o *outbox) Writer {
	return Writer{outbox: o, buffer: new([batchSize + frameOverhead]byte)}
}

// Conn returns the connection, which may be kept.
func (w *Writer) Conn() *Conn {
	if w.conn == nil {
		panic("svc: Writer used after HandleMessage returned")
	}
	return w.conn
}

// Send queues a copy of msg for the peer, as one frame if the connection has
// [ConnConfig.Framing]. The errors are those of [Conn.Send]; after one, nothing of
// msg has been queued.
func (w *Writer) Send(msg []byte) error {
	// This is put's work for a length prefix, without the calls.
	// The batch is shorter than 64 KiB, and saying so with uint16 spares bounds checks.
	start := w.length + w.prefix.Size()
	if end := start + len(msg); end < w.room && len(msg) < w.prefixedBelow && w.inOrder() {
		field := (*[framing.PrefixRoom]byte)(w.buffer[uint16(w.length):])
		w.length = end
		w.prefix.Put(field, len(msg))
		copy(w.buffer[uint16(start):], msg)
		return nil
	}
	return w.put(w.Conn().format(), msg)
}

// Write implements [io.Writer] by queueing a copy of p. Unlike [Conn.Write], it never
// adds framing, so a reply can be written in several parts. Another goroutine's Send
// may come between them.
func (w *Writer) Write(p []byte) (int, error) {
	if w.mayAppend(len(p)) {
		w.length += copy(w.buffer[w.length:], p)
		return len(p), nil
	}
	if err := w.put(nil, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// WriteString is [Writer.Write] for a string.
func (w *Writer) WriteString(s string) (int, error) {
	if w.mayAppend(len(s)) {
		w.length += copy(w.buffer[w.length:], s)
		return len(s), nil
	}
	return w.Write(append(w.AvailableBuffer(), s...))
}

// AvailableBuffer returns an empty slice with a capacity of at least 1 KiB, to append a
// reply to and pass straight to Send or Write. It is valid until the Writer's next call.
func (w *Writer) AvailableBuffer() []byte {
	const least = 1 << 10
	if w.Conn(); batchSize-w.length < least {
		w.commit()
	}
	// The gap keeps Send's prefix from overwriting the start of the message.
	start := w.length + frameOverhead
	return w.buffer[start:start]
}

// Unread gives back the last n bytes of the message, unchanged, on a connection without
// framing. They come first in the next call. A handler that finds its own message
// boundaries can so take one message in a call, and then Pause, congestion, SetFraming and
// the sharing of the loop act between any two. It must take at least one byte: Unread
// panics if n is not less than the message's length, is negative, or has a framing to obey.
func (w *Writer) Unread(n int) {
	if uint(n) > uint(w.mayUnread) {
		panic("svc: Unread of a frame, or of a whole message or more")
	}
	w.unread = n
}

// mayAppend reports whether the open batch is the right place for n more bytes.
func (w *Writer) mayAppend(n int) bool {
	return n < min(w.room-w.length, longMessage) && w.inOrder()
}

// inOrder reports whether nothing has been sent or published since the batch was
// opened. Otherwise more bytes in it would pass something accepted before them.
func (w *Writer) inOrder() bool {
	return uint64(w.conn.out.loadFlags()&batchOvertaken)|(w.outbox.published.Load()^w.published) == 0
}

// put queues a copy of p, as one frame if format is not nil.
func (w *Writer) put(format *framing.Format, p []byte) error {
	if !w.mayAppend(len(p)) && !w.reopen(len(p)) {
		return w.conn.sendCopy(format, p)
	}
	if format == nil {
		w.length += copy(w.buffer[w.length:], p)
		return nil
	}
	batch, err := format.AppendEncoded(w.buffer[:w.length], p)
	if err != nil {
		return w.conn.describe("send to", err)
	}
	if len(batch) >= w.room {
		// The prefix or the delimiter reaches a watermark, which the queue must judge.
		encoded := batch[w.length:]
		w.commit()
		return w.conn.sendCopy(nil, encoded)
	}
	w.length = len(batch)
	return nil
}

func (w *Writer) begin(c *Conn) {
	w.conn, w.mayUnread = c, 0
	w.usePrefix()
}

func (w *Writer) usePrefix() {
	w.prefixedBelow = 0
	if prefix := w.conn.format().Prefix(); prefix != nil {
		w.prefix, w.prefixedBelow = *prefix, min(prefix.Max()+1, longMessage)
	}
}

func (w *Writer) end() {
	if w.commitIfOvertaken(); !w.kept {
		w.commit()
		w.conn = nil
	}
}

// keepBatch has end leave the batch open until commitKept, so that a transport can
// write it from where it is.
func (w *Writer) keepBatch() { w.kept = true }

// batchAtFront returns the open batch if it is the next thing that its connection must write.
func (w *Writer) batchAtFront() []byte {
	if !w.place.first {
		return nil
	}
	return w.buffer[:w.length]
}

// commitKept queues the batch, apart from the first bytes that the kernel has taken.
func (w *Writer) commitKept(written int) {
	w.kept, w.place.written = false, written
	w.end()
}

// reopen commits the batch and opens another at the end of the send queue. It reports
// false, and leaves none open, if n more bytes cannot go in a batch.
func (w *Writer) reopen(n int) bool {
	c := w.Conn()
	if w.commit(); n >= longMessage {
		return false
	}
	if c.in.is(outputReframed) {
		w.usePrefix()
	}
	w.published = w.outbox.published.Load()
	c.queuePublished()
	if w.room = min(c.out.openBatch(&c.cfg.Conn, &w.place), batchSize); n >= w.room {
		w.commit()
	}
	return w.room > 0
}

// commitIfOvertaken has the queue judge the batch together with what was sent beside
// it, since the two may have reached a watermark.
func (w *Writer) commitIfOvertaken() {
	if w.room > 0 && w.conn.out.overtaken() {
		w.commit()
	}
}

// commit moves the open batch, if there is one, to the send queue.
func (w *Writer) commit() {
	if w.room == 0 {
		return
	}
	c, batch := w.conn, w.buffer[:w.length]
	w.length, w.room = 0, 0
	spent := c.out.commitBatch(&c.cfg.Conn, &w.place, batch)
	c.accepted(int64(len(batch) - w.place.written))
	c.release(spent)
}
