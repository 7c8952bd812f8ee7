package svc

import (
	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
)

// This file lets a goroutine write to a connection's socket itself, as NetConn does so
// that it knows when the kernel has its bytes. The goroutine holds the send queue's lock
// across the system call, which never waits. That keeps other output behind its own, and
// keeps the socket open, since a connection closes its queue first.

// maxRecord is the most plain bytes that one TLS record holds.
const maxRecord = 16 << 10

// writeDirect gives the kernel as much of p as it takes now, and returns how much of p
// has been accepted. If it returns a checkpoint, the caller must wait for that before it
// writes more, and the accepted bytes may not all be in the kernel until then.
func (c *Conn) writeDirect(p []byte) (accepted int, next *checkpoint, err error) {
	if c.format() != nil {
		return c.queueWithCheckpoint(p) // a frame cannot be accepted in part
	}
	c.queuePublished()
	var sent int
	accepted, next, sent, err = c.tryWriteDirect(p)
	if err == nil && accepted == 0 && next == nil && len(p) > 0 {
		return c.queueWithCheckpoint(p[:min(len(p), maxRecord)])
	}
	c.afterDirectWrite(sent, next)
	return accepted, next, err
}

// tryWriteDirect is writeDirect for an empty queue, and otherwise does nothing. sent
// counts the bytes that the kernel took, which with TLS are those of the record.
func (c *Conn) tryWriteDirect(p []byte) (accepted int, next *checkpoint, sent int, err error) {
	q := &c.out
	q.mu.Lock()
	defer q.mu.Unlock()
	switch s := c.session(); {
	case q.closed():
		return 0, nil, 0, ErrClosed
	case len(p) == 0 || !q.emptyLocked() || s == nil && c.in.is(upgrading) || s != nil && !s.secure():
	case s != nil:
		p = p[:min(len(p), maxRecord)]
		var whole, tried bool
		if sent, whole, tried, err = s.writeDirect(p, c.sendRecordsLocked); tried && err == nil {
			if accepted = len(p); !whole {
				next = q.addCheckpointLocked(false)
			}
		}
	default:
		p = p[:min(len(p), scratchSize)]
		switch sent, err = c.sendToSocket(p); {
		case sock.IsOutOfMemory(err):
			err = nil // the loop knows how to wait for memory
		case err != nil && !sock.ShouldRetry(err):
			err = c.directWriteFailedLocked(err)
		case sent < len(p):
			next, err = q.addCheckpointLocked(true), nil
		}
		accepted = sent
	}
	q.wroteDirectLocked(sent)
	c.countDirectWriteLocked(sent)
	return accepted, next, sent, err
}

// sendRecordsLocked writes TLS records until the kernel takes no more, and returns the rest.
func (c *Conn) sendRecordsLocked(records *msgblock.Block) (sent int, rest *msgblock.Block, err error) {
	for rest = records; rest != nil; {
		p := rest.Bytes()
		n, err := c.sendToSocket(p)
		if err != nil && !sock.ShouldRetry(err) && !sock.IsOutOfMemory(err) {
			return sent, rest, c.directWriteFailedLocked(err)
		}
		var written *msgblock.Block
		written, rest = chain.SplitWritten(rest, n)
		written.Release()
		if sent += n; n < len(p) {
			break
		}
	}
	return sent, rest, nil
}

// directWriteFailedLocked leaves the socket's error for the loop. The kernel reports a
// reset only once, so the loop's next read would take it for end of file.
func (c *Conn) directWriteFailedLocked(err error) error {
	c.out.failLocked(err)
	return asSyscallError("write", err)
}

// countDirectWriteLocked needs the lock so that a close cannot find that nothing was written.
func (c *Conn) countDirectWriteLocked(sent int) { c.countOutput(int64(sent), c.loop.tickNow()) }

func (c *Conn) afterDirectWrite(sent int, next *checkpoint) {
	// The write may have carried so many answers to key updates that input was waiting for them.
	freedInput := sent > maxTLSBacklog
	if cfg := &c.cfg.Conn; next != nil || freedInput || c.out.is(queueFailed) || cfg.IdleTimeout > 0 || cfg.WriteTimeout > 0 {
		c.schedule()
	}
}

// queueWithCheckpoint is writeDirect for bytes that have to go through the queue.
func (c *Conn) queueWithCheckpoint(p []byte) (accepted int, next *checkpoint, err error) {
	b, err := c.encode(msgblock.Copy(p))
	if err != nil {
		return 0, nil, err
	}
	c.queuePublished()
	n, spent, next, err := c.out.addWithCheckpoint(&c.cfg.Conn, b)
	if spent.Release(); err != nil {
		return 0, nil, err
	}
	c.accepted(int64(n))
	return len(p), next, nil
}

// sendCloseNotify ends a TLS connection's output with close_notify, and does nothing to
// a plain one. It returns a checkpoint if the kernel does not have all of that yet.
func (c *Conn) sendCloseNotify() (next *checkpoint) {
	s, q := c.session(), &c.out
	if !s.secure() {
		return nil
	}
	c.queuePublished()
	q.mu.Lock()
	var sent int
	if !q.closed() && q.emptyLocked() {
		var whole bool
		var err error
		if sent, whole, err = s.notifyCloseDirect(c.sendAlertLocked); !whole && err == nil {
			next = q.addCheckpointLocked(false)
		}
		c.countDirectWriteLocked(sent)
		q.closeLocked()
	}
	q.mu.Unlock()
	c.afterDirectWrite(sent, next)
	return next
}

// sendAlertLocked is sendRecordsLocked for records that end with close_notify.
func (c *Conn) sendAlertLocked(records *msgblock.Block) (sent int, rest *msgblock.Block, err error) {
	if records != nil {
		c.noteDeliveryBeforeCloseNotify(c.session())
	}
	return c.sendRecordsLocked(records)
}

// noteDirectWrites brings the loop up to date with what goroutines have written.
func (c *Conn) noteDirectWrites() {
	n, err := c.out.takeDirectWrites()
	if n > 0 {
		c.noteWritten(n)
	}
	if err != nil {
		c.writeFailed(err)
	}
}

// reachCheckpoint runs on the loop when all output before p has been written.
func (c *Conn) reachCheckpoint(p *checkpoint) {
	switch {
	case c.session().hasOutput(): // a direct write has left part of a record since the loop looked
		c.schedule()
	case p.needsRoom && c.state.phase() == phaseOpen:
		p.needsRoom, c.writing = false, true
		c.noteOutput()
		c.transport.awaitRoom()
	default:
		c.out.passBarrier()
		c.schedule()
	}
}
