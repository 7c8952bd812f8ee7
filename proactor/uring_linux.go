package proactor

import (
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/goace/goace/internal/buf/surplus"
	"github.com/goace/goace/internal/sys/inject"
	"github.com/goace/goace/internal/sys/ring"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
)

// ringDriver gives each step to io_uring.
type ringDriver struct {
	ring   *ring.Ring
	thread *ring.Thread

	// slots holds the operations in flight, which keeps the garbage collector from
	// freeing memory that the kernel uses. A request's tag is its slot and a sequence
	// number, so that a late cancellation cannot hit the slot's next request.
	slots        []*op
	lastSequence uint32
	free         []uint32

	// needBuffer holds the receives that failed with ENOBUFS, in the order in which to
	// try them again.
	needBuffer []Op
	injected   map[*op]error
}

// noSlot is the slot of an operation that is in needBuffer.
const noSlot = ^uint32(0)

func newRingDriver(p *Proactor) (_ driver, onThread func(work func()), err error) {
	d := &ringDriver{thread: ring.NewThread(), injected: map[*op]error{}}
	d.thread.Do(func() {
		if d.ring, err = ring.New(p.cfg.Ring.Entries, p.cfg.Ring.Buffers, p.cfg.Ring.BufferSize); err != nil {
			d.thread.Exit()
		}
	})
	if err != nil {
		return nil, nil, err
	}
	d.thread.Keep(d) // the kernel goes on using blocks even if the proactor becomes unreachable
	return d, d.thread.Do, nil
}

func (o *op) tag() uint64 { return uint64(o.sequence)<<32 | uint64(o.slot+ring.FirstTag) }

func (d *ringDriver) takeSlot(o *op) (tag uint64) {
	if last := len(d.free) - 1; last >= 0 {
		o.slot, d.free = d.free[last], d.free[:last]
	} else {
		o.slot, d.slots = uint32(len(d.slots)), append(d.slots, nil)
	}
	d.lastSequence++
	d.slots[o.slot], o.sequence = o, d.lastSequence
	return o.tag()
}

func (d *ringDriver) freeSlot(index uint32) {
	d.slots[index], d.free = nil, append(d.free, index)
}

func (d *ringDriver) start(o *op) {
	tag, fd := d.takeSlot(o), int(o.target().fd)
	if o.polling || o.step == stepReadable || o.step == stepWritable {
		d.ring.Poll(tag, fd, o.step.isRead())
		return
	}
	switch o.step {
	case stepSend, stepRecv:
		d.transfer(o, tag, fd)
	case stepReceive:
		if _, errno := inject.Next(fd, inject.Read, 1); errno != 0 {
			d.failWithInjected(o, tag, errno)
			return
		}
		d.ring.Receive(tag, fd, o.handle.allowsMultishot())
	case stepAccept:
		d.ring.Accept(tag, fd, o.details.vector.RecvHeader())
	case stepRecvFrom:
		d.ring.Recvmsg(tag, fd, o.vector().RecvHeader())
	case stepSendTo:
		d.ring.Sendmsg(tag, fd, o.vector().SendHeader(o.details.to))
	case stepReadAt:
		d.ring.Readv(tag, fd, o.vector().Iovecs(), o.details.offset)
	case stepWriteAt:
		d.ring.Writev(tag, fd, o.vector().Iovecs(), o.details.offset)
	default:
		panic(noCaseFor(o.step))
	}
}

// allowsMultishot reports whether a multishot receive is sure to see the end of file.
// After reading data, the kernel reads again only if the socket says that more is
// waiting. TCP counts the end of file for that, but a Unix socket does not, so one
// that arrives together with the last data can be missed for ever.
func (h *Handle) allowsMultishot() bool {
	if !h.protocolKnown {
		h.protocolKnown, h.tcp = true, sock.IsTCP(int(h.fd))
	}
	return h.tcp
}

func (d *ringDriver) transfer(o *op, tag uint64, fd int) {
	reads, notSocket := o.step.isRead(), o.target().notSocket
	if b := o.block; !inject.Enabled && !reads && !notSocket && b.Next() == nil {
		d.ring.Send(tag, fd, b.Bytes())
		return
	}
	v, direction := o.vector(), inject.Write
	if reads {
		direction = inject.Read
	}
	switch err := v.Inject(fd, direction); {
	case err != nil:
		d.failWithInjected(o, tag, err)
	case notSocket && reads:
		d.ring.Readv(tag, fd, v.Iovecs(), ring.Stream)
	case notSocket:
		d.ring.Writev(tag, fd, v.Iovecs(), ring.Stream)
	case !reads:
		d.ring.Sendmsg(tag, fd, v.SendHeader(nil))
	case v.Single() != nil:
		d.ring.Recv(tag, fd, v.Single())
	default:
		d.ring.Recvmsg(tag, fd, v.RecvHeader())
	}
}

// failWithInjected has a step end with an error that a test injected.
func (d *ringDriver) failWithInjected(o *op, tag uint64, err error) {
	d.injected[o] = err
	d.ring.Nop(tag)
}

func (d *ringDriver) cancelStep(o *op) bool {
	if o.slot == noSlot {
		return true
	}
	d.ring.Cancel(o.tag())
	return false
}

func (d *ringDriver) unregister(*Handle) {}

func (d *ringDriver) poll(timeout time.Duration) (int, error) {
	if len(d.needBuffer) > 0 {
		if d.restartReceives(); len(d.needBuffer) > 0 {
			timeout = 0
		}
	}
	return d.ring.Enter(timeout)
}

// restartReceives restarts as many receives from needBuffer as there are buffers.
// Every buffer is free between rounds, so they make progress and the loop cannot
// spin.
func (d *ringDriver) restartReceives() {
	n := min(len(d.needBuffer), d.ring.Buffers())
	if n > d.ring.Buffers()/2 {
		d.ring.GrowBuffers() // many sockets lack a buffer, not just a few fast ones
	}
	for _, s := range d.needBuffer[:n] {
		if s.stillInFlight() {
			d.start(s.op)
		}
	}
	d.needBuffer = append(d.needBuffer[:0], d.needBuffer[n:]...)
}

func (d *ringDriver) reap() {
	for c, ok := d.ring.Next(); ok; c, ok = d.ring.Next() {
		o := d.slots[uint32(c.Tag)-ring.FirstTag]
		switch data := d.ring.Received(c); {
		case data != nil && c.More():
			o.deliverPiece(data)
		case data != nil:
			d.finishWithData(o, data)
		case !c.More():
			d.finish(o, int(c.Result))
		case ring.Writable(int(c.Result)):
			d.ring.Cancel(c.Tag) // ends the watch, and so repeats the step
		}
	}
}

// finishWithData handles a completion that both brings data and ends its request.
func (d *ringDriver) finishWithData(o *op, data *msgblock.Block) {
	defer d.finish(o, data.Len()) // even if the callback does not return
	o.deliverPiece(data)
}

func (d *ringDriver) finish(o *op, result int) {
	d.freeSlot(o.slot)
	polledOutput := o.step == stepWritable || o.polling && !o.step.isRead()
	if polledOutput && result > 0 && !ring.Writable(result) && o.cancelled == notCancelled {
		// The peer has half-closed, which would end every further poll at once.
		o.polling = true
		d.ring.WatchWritable(d.takeSlot(o), int(o.target().fd))
		return
	}
	var err error
	if result < 0 {
		result, err = 0, syscall.Errno(-result)
	}
	if inject.Enabled && d.injected[o] != nil {
		err = d.injected[o]
		delete(d.injected, o)
	}
	// A step that gets EAGAIN is repeated as a poll, and after the poll as itself.
	// EINTR is how stepDone is told to repeat it at once.
	wasPolling := o.polling
	o.polling = err != nil && errors.Is(err, syscall.EAGAIN)
	switch {
	case o.polling, wasPolling && err == nil:
		err = syscall.EINTR
	case err == nil && o.step == stepAccept:
		o.details.peer, _ = o.details.vector.Received()
	case err == nil && o.step == stepRecvFrom:
		o.details.peer, o.details.truncated = o.details.vector.Received()
	case o.step == stepReceive && errors.Is(err, syscall.ENOBUFS) && o.cancelled == notCancelled:
		o.slot = noSlot
		d.needBuffer = append(d.needBuffer, refTo(o))
		return
	}
	o.stepDone(result, err)
}

func (d *ringDriver) hasSurplus() bool {
	return d.ring.HasSurplus() || d.hasSurplusSlots() || surplus.In(d.needBuffer)
}

// hasSurplusSlots is false while the last slot is taken, since a request cannot
// move to another.
func (d *ringDriver) hasSurplusSlots() bool {
	return surplus.Of(len(d.slots)-len(d.free), len(d.slots)) && d.slots[len(d.slots)-1] == nil
}

func (d *ringDriver) trim() {
	d.ring.Trim()
	d.needBuffer = surplus.Trim(d.needBuffer)
	if d.hasSurplusSlots() {
		d.trimSlots()
	}
}

// trimSlots drops the free slots at the end, and has the lowest of the others
// used first, so that later trims can drop more.
func (d *ringDriver) trimSlots() {
	end := len(d.slots)
	for end > 0 && d.slots[end-1] == nil {
		end--
	}
	d.slots, d.free = append([]*op(nil), d.slots[:end]...), nil
	for index, o := range slices.Backward(d.slots) {
		if o == nil {
			d.free = append(d.free, uint32(index))
		}
	}
}

func (d *ringDriver) interrupt() { d.ring.Interrupt() }

func (d *ringDriver) close() {
	d.ring.Close()
	d.thread.Exit()
}
