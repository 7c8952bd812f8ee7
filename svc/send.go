package svc

import (
	"context"
	"errors"

	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/msgblock"
)

// shortMessage is the longest message that is framed by copying it into the queue.
// That spares a block for the header and a vector to write.
const shortMessage = 512

// Send queues the unread bytes of the chain b for the peer. It never waits, and
// consumes b even if it fails. The errors are [ErrClosed], [ErrSendLimit] and
// those of [ConnConfig.Framing]; after one, nothing of b has been queued.
func (c *Conn) Send(b *msgblock.Block) error {
	format := c.format()
	if format == nil || b == nil || b.Len() > shortMessage || b.Next() != nil {
		return c.SendNotify(b, nil)
	}
	c.queuePublished()
	n, err := c.out.addCopy(&c.cfg.Conn, format, b.Bytes(), c.cfg.Conn.SendLimit)
	if err == nil {
		c.accepted(int64(n))
	} else {
		err = c.describe("send to", err)
	}
	b.Release() // last, since a release hook may send or close
	return err
}

// sendCopy queues a copy of p, as one frame if format is not nil.
func (c *Conn) sendCopy(format *framing.Format, p []byte) error {
	if format != nil && len(p) > shortMessage {
		return c.SendNotify(msgblock.Copy(p), nil)
	}
	c.queuePublished()
	n, err := c.out.addCopy(&c.cfg.Conn, format, p, c.cfg.Conn.SendLimit)
	return c.afterSend(int64(n), err)
}

// Write implements [io.Writer] by sending a copy of p, and never waits. With
// [ConnConfig.Framing] each call is one frame, so p must not hold the delimiter.
func (c *Conn) Write(p []byte) (int, error) {
	if err := c.sendCopy(c.format(), p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// SendNotify is like Send. If it succeeds, done is called once on the loop: with
// nil when b and all before it have reached the kernel, or else with the reason
// that they never will, before HandleClose.
func (c *Conn) SendNotify(b *msgblock.Block, done func(error)) error {
	b, err := c.encode(b)
	if err != nil {
		return err
	}
	return c.sendEncoded(b, c.cfg.Conn.SendLimit, done)
}

// sendEncoded is SendNotify after the framing, with limit in the place of SendLimit.
func (c *Conn) sendEncoded(b *msgblock.Block, limit int, done func(error)) error {
	c.queuePublished()
	n, spent, err := c.out.add(&c.cfg.Conn, b, limit, done)
	err = c.afterSend(int64(n), err)
	spent.Release()
	return err
}

// SendWait is like Send, but waits while the connection is congested instead of
// failing with [ErrSendLimit]. It is for goroutines of the caller's: a callback
// must not use it.
func (c *Conn) SendWait(ctx context.Context, b *msgblock.Block) error {
	b, err := c.encode(b)
	if err != nil {
		return err
	}
	for {
		c.queuePublished()
		n, spent, room, err := c.out.addUnlessCongested(&c.cfg.Conn, b)
		if room == nil {
			err = c.afterSend(int64(n), err)
			spent.Release()
			return err
		}
		select {
		case <-room:
		case <-ctx.Done():
			b.Release()
			return c.describe("send to", ctx.Err())
		}
	}
}

// Forward sends b to dst, and pauses c while dst is congested. That is all that
// a relay's HandleInput needs. From then on congestion does not hold up dst's own
// input, so the two directions of a relay are independent.
func (c *Conn) Forward(dst *Conn, b *msgblock.Block) error {
	if dst != c && !dst.in.is(keepReading) {
		dst.in.set(keepReading)
		dst.schedule()
	}
	if err := dst.Send(b); err != nil || !dst.out.congested() {
		return err
	}
	c.Pause()
	if !dst.out.afterRoom(c.Resume) {
		c.Resume()
	}
	return nil
}

// Flush sends what [ConnConfig.BufferSize] or BufferDelay is holding back. It does
// not wait.
func (c *Conn) Flush() {
	c.queuePublished()
	if c.out.flush() {
		c.schedule()
	}
}

// Queued returns the number of bytes that have been accepted, files included,
// and have not reached the kernel. After the close, that is what was lost.
func (c *Conn) Queued() int64 { return c.out.queued() }

// Congested reports whether the queue has reached its high watermark and not yet
// fallen to its low one. If so, HandleDrain will follow unless the connection closes.
//
// Outside the connection's own callbacks, a burst that waits only for the loop does not
// count: on Linux the answer is no while the socket has room for it, up to a quarter of
// SendLimit. So a feed does not take a healthy member for a slow one.
func (c *Conn) Congested() bool {
	flags := c.out.loadFlags()
	if flags&queueCongested == 0 {
		return false
	}
	return flags&queueBackedUp != 0 || c.loop.inCallback.Load() == c || c.out.backedUp(&c.cfg.Conn, c.socketRoom)
}

// socketRoom returns about how many more bytes the socket would take now.
func (c *Conn) socketRoom() int {
	if s := c.session(); s != nil && !s.secure() {
		return 0
	}
	return c.socket().SendRoom()
}

func (c *Conn) encode(b *msgblock.Block) (*msgblock.Block, error) {
	format := c.format()
	if format == nil || b == nil {
		return b, nil
	}
	b, err := format.Encode(b)
	if err != nil {
		return nil, c.describe("send to", err)
	}
	return b, nil
}

// afterSend takes what the send queue answered: the bytes accepted, or an error.
func (c *Conn) afterSend(accepted int64, err error) error {
	if err != nil {
		return c.describe("send to", err)
	}
	c.accepted(accepted)
	return nil
}

// accepted counts bytes that the send queue has taken, and has the loop write them.
func (c *Conn) accepted(n int64) {
	c.loop.counters.queued.Add(n)
	c.schedule()
}

var errNilArgument = errors.New("nil argument")
