package svc

import (
	"context"
	"encoding/binary"
	"errors"
	"math"

	"github.com/goace/goace/msgblock"
)

// noticeLoad is what a SendNotify counts for beside its bytes.
const noticeLoad = 128

// shortFrame is the longest message that is framed on the stack.
const shortFrame = 512

// A notice is a call that is due when the output has been written up to a position.
type notice struct {
	at   int64
	done func(error)
}

// Send queues the unread bytes of the chain b for the peer. It never waits, and
// consumes b even if it fails. The errors are [ErrClosed], [ErrSendLimit] and
// those of [ConnConfig.Framing]; after one, nothing of b has been queued.
func (c *Conn) Send(b *msgblock.Block) error {
	if c.cfg.Conn.Framing != nil && b != nil && b.Len() <= shortFrame && b.Next() == nil {
		return c.sendShortFrame(b)
	}
	return c.send(b, nil)
}

// sendShortFrame copies, which spares a block for the header and a vector to write.
func (c *Conn) sendShortFrame(b *msgblock.Block) error {
	var buf [shortFrame + binary.MaxVarintLen64]byte
	frame, err := c.cfg.Conn.Framing.AppendEncoded(buf[:0], b.Bytes())
	if err == nil {
		c.mu.Lock()
		if err = c.refusalLocked(len(frame), c.cfg.Conn.SendLimit); err == nil {
			c.pending.Write(frame)
			c.acceptLocked(int64(len(frame)), len(frame))
		}
		c.mu.Unlock()
	}
	err = c.afterSend(err)
	b.Release() // last, since a release hook may send or close
	return err
}

// Write implements [io.Writer] by sending a copy of p, and never waits. With
// [ConnConfig.Framing] each call is one frame, so p must not hold the delimiter.
func (c *Conn) Write(p []byte) (int, error) {
	if err := c.Send(msgblock.Copy(p)); err != nil {
		return 0, err
	}
	return len(p), nil
}

// SendNotify is like Send. If it succeeds, done is called once on the loop: with
// nil when b and all before it have reached the kernel, or else with the reason
// that they never will, before HandleClose.
func (c *Conn) SendNotify(b *msgblock.Block, done func(error)) error {
	return c.send(b, func(x *extra) { c.addNoticeLocked(x, done) })
}

// SendWait is like Send, but waits while the connection is congested instead of
// failing with [ErrSendLimit]. It is for goroutines of the caller's: a callback
// must not use it.
func (c *Conn) SendWait(ctx context.Context, b *msgblock.Block) error {
	b, err := c.encode(b)
	if err != nil {
		return err
	}
	c.mu.Lock()
	for c.is(congested) && !c.is(closing|endingOutput) {
		x := c.extra()
		if x.room == nil {
			x.room = make(chan struct{})
		}
		room := x.room
		c.mu.Unlock()
		select {
		case <-room:
		case <-ctx.Done():
			b.Release()
			return c.describe("send to", ctx.Err())
		}
		c.mu.Lock()
	}
	return c.queueAndUnlock(b, math.MaxInt, nil)
}

// Forward sends b to dst, and pauses c while dst is congested. That is all that
// a relay's HandleInput needs. From then on congestion does not hold up dst's own
// input, so the two directions of a relay are independent.
func (c *Conn) Forward(dst *Conn, b *msgblock.Block) error {
	if dst != c && !dst.is(keepReading) {
		dst.set(keepReading)
	}
	if err := dst.Send(b); err != nil || !dst.is(congested) {
		return err
	}
	c.Pause()
	if !dst.afterRoom(c.Resume) {
		c.Resume()
	}
	return nil
}

// afterRoom has the loop call f when congestion or the connection ends, and
// reports false, instead, if that is so already.
func (c *Conn) afterRoom(f func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.is(congested) || c.is(closed) {
		return false
	}
	x := c.extra()
	x.onRoom = append(x.onRoom, f)
	return true
}

// Flush sends what [ConnConfig.BufferSize] or BufferDelay is holding back. It does
// not wait.
func (c *Conn) Flush() {
	c.mu.Lock()
	held := c.pending.Len() > 0
	if held {
		c.mark(flushing)
	}
	c.mu.Unlock()
	if held {
		c.set(0)
	}
}

// Queued returns the number of bytes that have been accepted, files included,
// and have not reached the kernel. After the close, that is what was lost.
func (c *Conn) Queued() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.accepted - c.sent
}

// Congested reports whether the queue has reached its high watermark and not yet
// fallen to its low one. If so, HandleDrain will follow unless the connection closes.
func (c *Conn) Congested() bool { return c.is(congested) }

// send queues b and then, under the same lock, calls also.
func (c *Conn) send(b *msgblock.Block, also func(*extra)) error {
	b, err := c.encode(b)
	if err != nil {
		return err
	}
	c.mu.Lock()
	return c.queueAndUnlock(b, c.cfg.Conn.SendLimit, also)
}

func (c *Conn) encode(b *msgblock.Block) (*msgblock.Block, error) {
	format := c.cfg.Conn.Framing
	if format == nil || b == nil {
		return b, nil
	}
	b, err := format.Encode(b)
	if err != nil {
		return nil, c.describe("send to", err)
	}
	return b, nil
}

func (c *Conn) queueAndUnlock(b *msgblock.Block, limit int, also func(*extra)) (err error) {
	defer func() {
		c.mu.Unlock()
		err = c.afterSend(err)
		b.Release() // unlocked, since a release hook may use the connection
	}()
	n := b.TotalLen()
	if err := c.refusalLocked(n, limit); err != nil {
		return err
	}
	b = c.pending.Add(b)
	c.acceptLocked(int64(n), n)
	if also != nil {
		also(c.extra())
	}
	return nil
}

func (c *Conn) refusalLocked(n, limit int) error {
	switch {
	case c.is(closing | endingOutput):
		return ErrClosed
	case c.load > 0 && max(n, 1) > limit-c.load:
		return ErrSendLimit
	}
	return nil
}

func (c *Conn) afterSend(err error) error {
	if err != nil {
		return c.describe("send to", err)
	}
	c.set(0)
	return nil
}

func (c *Conn) acceptLocked(bytes int64, load int) {
	c.accepted += bytes
	c.loop.counters.queued.Add(bytes)
	if c.load += load; c.load >= c.cfg.Conn.HighWater {
		c.mark(congested)
	}
}

func (c *Conn) addNoticeLocked(x *extra, done func(error)) {
	if done != nil {
		x.notices = append(x.notices, notice{c.accepted, done})
		c.acceptLocked(0, noticeLoad)
	}
}

// wakeSendersLocked lets every SendWait look again.
func (x *extra) wakeSendersLocked() {
	if x != nil && x.room != nil {
		close(x.room)
		x.room = nil
	}
}

var errNilArgument = errors.New("nil argument")
