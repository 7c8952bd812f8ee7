package proactor

import (
	"slices"
	"time"

	"github.com/goace/goace/reactor"
)

// A driver carries out steps: ringDriver with io_uring, and emulation with a
// reactor. Only interrupt may be called from outside the loop.
type driver interface {
	// start begins o's step. A later reap calls o.stepDone.
	start(o *op)
	// cancelStep reports whether it could cancel o's step at once, in which case
	// stepDone is not called. Otherwise stepDone follows as soon as the kernel allows.
	cancelStep(o *op) bool
	// unregister drops what the driver knows of h. It is called when h has no steps,
	// before it is closed or moved to another loop.
	unregister(h *Handle)

	// poll waits as loop.Backend.Poll does, and runs no callback.
	poll(timeout time.Duration) (int, error)
	// reap calls stepDone for the steps that poll found finished.
	reap()
	// interrupt makes the present or the next poll return.
	interrupt()
	close()

	// hasSurplus and trim are the driver's part of loop.Trimmer.
	hasSurplus() bool
	trim()
}

// A command is a request to the loop from any goroutine. The loop runs commands in
// the order sent, before it polls.
type command struct {
	action     action
	op         *op
	generation uint64
	handle     *Handle
}

type action uint8

const (
	startOp action = iota
	cancelOp
	cancelHandle
	closeHandle
	endSendFile
)

func (p *Proactor) sendCommand(c command) {
	p.mu.Lock()
	// A repeat of the last command would do nothing. Dropping it keeps repeated calls
	// of Cancel from growing the queue while the loop is not running.
	if n := len(p.commands); !p.closed && (n == 0 || p.commands[n-1] != c) {
		p.commands = append(p.commands, c)
	}
	p.mu.Unlock()
	p.loop.WakeIfAsleep()
}

func (p *Proactor) runCommands() {
	p.mu.Lock()
	batch := p.commands
	p.commands = p.spareCommands
	p.mu.Unlock()
	for _, c := range batch {
		switch c.action {
		case startOp:
			c.op.enqueue()
		case cancelOp:
			if c.op.generation.Load() == c.generation {
				c.op.cancel(byCaller)
			}
		case cancelHandle:
			c.handle.cancel(byCaller)
		case closeHandle:
			c.handle.beginClose(byHandleClose)
		case endSendFile:
			p.files.ended.push(c.op)
		}
	}
	clear(batch)
	p.spareCommands = batch[:0]
}

// dispatcher implements [loop.Backend]. It is a type of its own so that these
// methods are not part of Proactor's API.
type dispatcher Proactor

func (d *dispatcher) Poll(timeout time.Duration) (int, error) {
	(*Proactor)(d).runCommands()
	if d.completing.len() > 0 || d.files.ended.len() > 0 || d.toRelease != nil {
		timeout = 0
	}
	n, err := d.driver.poll(timeout)
	return n + d.completing.len() + d.files.ended.len(), err
}

func (d *dispatcher) Dispatch() int {
	d.callbacksRun = 0
	d.driver.reap()
	d.files.ended.drain((*op).sendFileDone)
	d.completing.drain(func(o *op) { o.complete(o.details.outcome) })
	(*Proactor)(d).releaseDeferred()
	return d.callbacksRun
}

// Reactor returns the reactor under the emulation, or nil with io_uring. An engine registers
// its sockets there. Their callbacks then run within Poll, and count as its events.
func (d *dispatcher) Reactor() *reactor.Reactor {
	if e, ok := d.driver.(*emulation); ok {
		return e.reactor
	}
	return nil
}

func (d *dispatcher) Interrupt() { d.driver.interrupt() }

// Teardown cancels every operation and waits for it to complete before it frees
// anything, since the kernel may still be using the operations' blocks.
func (d *dispatcher) Teardown() {
	p := (*Proactor)(d)
	p.mu.Lock()
	p.closed = true
	handles := slices.Clone(p.handles)
	p.mu.Unlock()
	p.runCommands()
	for _, h := range handles {
		h.cancel(byProactorClose)
	}
	// Other goroutines can no longer wake the loop, so the sendfile steps must
	// have sent their commands before it sleeps. All have just been stopped.
	p.files.goroutines.Wait()
	d.drainAndFree(handles)
}

func (d *dispatcher) drainAndFree(handles []*Handle) {
	exiting := true
	defer func() {
		if v := recover(); v != nil {
			panic(v)
		}
		if exiting { // a callback called runtime.Goexit, and teardown is never run again
			d.drainAndFree(handles)
		}
	}()
	var err error
	for err == nil && (d.outstanding.Load() > 0 || d.toRelease != nil) {
		if _, err = d.Poll(-1); err == nil {
			d.Dispatch()
		}
	}
	if exiting = false; err != nil {
		// The kernel may still be using blocks and file descriptors, so none is freed.
		(*Proactor)(d).logger().Error("proactor cannot drain its operations", "error", err)
		return
	}
	for _, h := range handles {
		h.beginClose(byProactorClose)
	}
	d.driver.close()
}
