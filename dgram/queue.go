package dgram

import (
	"errors"

	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/reactor"
)

// outgoing is a queued datagram.
type outgoing struct {
	block  *msgblock.Block // without a continuation
	header Header
	cost   int // what it counts towards SendLimit
}

// Send queues the unread bytes of a chain as one datagram. It consumes b, whether or
// not it fails. Datagrams leave in the order accepted, and those sent from
// callbacks share system calls.
//
// A full queue drops the datagram with [ErrSendLimit]. What is wrong with h or the
// length is returned at once; what only the kernel knows goes to HandleError. Send
// fails with [ErrClosed] after Close, and during a shutdown once the handler has
// seen the last datagram.
func (e *Endpoint) Send(b *msgblock.Block, h Header) error {
	b, err := e.socket.flatten(b, &h)
	if err != nil {
		return err
	}
	if (chain.WasteLimit{Ratio: 2, Slack: 2048}).Exceeded(b.Len(), b.Capacity()) {
		b = compact(b) // so that a small part of a large buffer does not pin it
	}
	if err = e.enqueue(outgoing{b, h, b.Capacity()}); err == nil {
		return nil
	}
	b.Release()
	if errors.Is(err, ErrSendLimit) {
		e.socket.dropped.Add(1)
		return err
	}
	return e.socket.sendError(h.Peer, err)
}

func (e *Endpoint) enqueue(o outgoing) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch cfg := &e.server.cfg; {
	case e.sendClosed || e.closed.Load():
		return ErrClosed
	case e.count >= cfg.DatagramLimit, e.count > 0 && e.bytes+o.cost > cfg.SendLimit:
		return ErrSendLimit
	}
	e.incoming = append(e.incoming, o)
	e.count++
	e.bytes += o.cost
	e.requestFlushLocked()
	return nil
}

func (e *Endpoint) requestFlushLocked() {
	if e.flushDue || e.registration == nil {
		return
	}
	e.flushDue = true
	if e.loop.Post(e.flushFunc) != nil {
		// The loop takes no more posts. HandleOutput flushes too, so ask for that
		// instead.
		e.setInterestLocked(e.interest | reactor.Output)
	}
}

func (e *Endpoint) setInterestLocked(interest reactor.Mask) {
	if interest != e.interest {
		e.interest = interest
		_ = e.registration.SetInterest(interest) // fails only once the registration has ended
	}
}

// flush runs on the loop and sends what is queued now. If datagrams are left, or are
// added meanwhile, it has the loop call it again when the socket is writable. It closes
// a draining endpoint that has nothing left to receive or send.
func (e *Endpoint) flush() {
	if e.closed.Load() {
		return
	}
	if e.sendUnsent() {
		e.mu.Lock()
		e.incoming, e.flushing, e.unsent = e.flushing[:0], e.incoming, e.incoming
		e.mu.Unlock()
		e.sendUnsent()
	}

	e.mu.Lock()
	e.sendClosed = e.draining && !e.socket.in.pending.Load()
	e.flushDue = e.count > 0
	var interest reactor.Mask
	if !e.sendClosed {
		interest |= reactor.Input
	}
	if e.flushDue {
		interest |= reactor.Output
	}
	e.setInterestLocked(interest)
	e.mu.Unlock()
	if interest == 0 {
		e.close(nil)
	}
}

// sendUnsent sends e.unsent and reports whether that is now empty.
func (e *Endpoint) sendUnsent() bool {
	for len(e.unsent) > 0 {
		batch := e.batch[:min(len(e.batch), len(e.unsent))]
		for i := range batch {
			batch[i] = Datagram{e.unsent[i].header, e.unsent[i].block.Bytes()}
		}
		n, err := e.socket.sendBatch(batch)
		clear(batch)
		e.dequeue(n)
		if errors.Is(err, ErrWouldBlock) || errors.Is(err, ErrClosed) {
			e.firstSendErr = nil // so the earlier error was about another datagram
			return false
		} else if err != nil {
			e.sendFailed(err)
		}
	}
	return true
}

// sendFailed reports the error of the first unsent datagram and drops the datagram. On a
// connected socket it first tries once more, because the error may come from an ICMP
// message about an earlier datagram, which the error number does not reveal. The same
// error is not reported twice.
func (e *Endpoint) sendFailed(err error) {
	err = e.socket.sendError(e.unsent[0].header.Peer, err)
	first := e.firstSendErr
	if first == nil && e.socket.connected {
		e.firstSendErr = err
	} else {
		e.socket.dropped.Add(1)
		e.dequeue(1)
	}
	if first == nil || first.Error() != err.Error() {
		e.notifyError(err)
	}
}

// dequeue releases the first n of the unsent datagrams.
func (e *Endpoint) dequeue(n int) {
	if n == 0 {
		return
	}
	cost := 0
	for i := range n {
		cost += e.unsent[i].cost
		e.unsent[i].block.Release()
	}
	clear(e.unsent[:n])
	e.unsent, e.firstSendErr = e.unsent[n:], nil
	e.mu.Lock()
	defer e.mu.Unlock()
	e.count -= n
	e.bytes -= cost
}

// dropQueue empties a closed endpoint's queue, and returns how many datagrams it held.
func (e *Endpoint) dropQueue() int {
	e.mu.Lock()
	e.unsent, e.incoming = append(e.unsent, e.incoming...), nil
	e.mu.Unlock()
	lost := len(e.unsent)
	e.dequeue(lost)
	e.socket.dropped.Add(int64(lost))
	return lost
}
