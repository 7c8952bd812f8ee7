package proactor

import (
	"slices"
	"time"
)

// A driver carries out steps. Apart from interrupt, it is used on the loop.
type driver interface {
	// start begins o's step. A later reap calls o.stepDone.
	start(o *op)
	// withdraw reports whether it could take the step back. If not, stepDone
	// follows as soon as the kernel allows.
	withdraw(o *op) bool
	// forget is called before a handle without steps is closed or moved.
	forget(h *Handle)

	// poll waits as loop.Backend.Poll does, and runs no callback.
	poll(timeout time.Duration) (int, error)
	reap()
	interrupt()
	close()

	// hasSurplus and trim are the driver's part of loop.Trimmer.
	hasSurplus() bool
	trim()
}

// A command is how any goroutine gets something done on the loop, in order.
type command struct {
	verb       verb
	op         *op
	generation uint64
	handle     *Handle
}

type verb uint8

const (
	startOp verb = iota
	cancelOp
	cancelHandle
	closeHandle
	endSendFile
)

func (p *Proactor) send(c command) {
	p.mu.Lock()
	// Repeats add nothing, and so cannot pile up on a loop that is not running.
	if n := len(p.inbox); !p.closed && (n == 0 || p.inbox[n-1] != c) {
		p.inbox = append(p.inbox, c)
	}
	p.mu.Unlock()
	p.loop.WakeIfAsleep()
}

func (p *Proactor) obey() {
	p.mu.Lock()
	commands := p.inbox
	p.inbox = p.spareInbox
	p.mu.Unlock()
	for _, c := range commands {
		switch c.verb {
		case startOp:
			c.op.admit()
		case cancelOp:
			if c.op.generation.Load() == c.generation {
				c.op.cancel(byCaller)
			}
		case cancelHandle:
			c.handle.cancel(byCaller)
		case closeHandle:
			c.handle.beginClose(byHandle)
		case endSendFile:
			p.files.ended.push(c.op)
		}
	}
	clear(commands)
	p.spareInbox = commands[:0]
}

// dispatcher is the Proactor as its loop sees it.
type dispatcher Proactor

func (d *dispatcher) Poll(timeout time.Duration) (int, error) {
	(*Proactor)(d).obey()
	if d.ending.len() > 0 || d.files.ended.len() > 0 || d.spent != nil {
		timeout = 0
	}
	n, err := d.driver.poll(timeout)
	return n + d.ending.len() + d.files.ended.len(), err
}

func (d *dispatcher) Dispatch() int {
	d.reported = 0
	d.driver.reap()
	d.files.ended.drain((*op).sendFileDone)
	d.ending.drain(func(o *op) { o.complete(o.more.outcome) })
	(*Proactor)(d).releaseSpent()
	return d.reported
}

func (d *dispatcher) Interrupt() { d.driver.interrupt() }

// Teardown drains before it frees, since the kernel may still be using blocks.
func (d *dispatcher) Teardown() {
	p := (*Proactor)(d)
	p.mu.Lock()
	p.closed = true
	handles := slices.Clone(p.handles)
	p.mu.Unlock()
	p.obey()
	for _, h := range handles {
		h.cancel(byProactor)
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
		if exiting { // a callback called runtime.Goexit, and nobody else will finish this
			d.drainAndFree(handles)
		}
	}()
	var err error
	for err == nil && (d.outstanding.Load() > 0 || d.spent != nil) {
		if _, err = d.Poll(-1); err == nil {
			d.Dispatch()
		}
	}
	if exiting = false; err != nil {
		// The kernel's state is unknown, so nothing of it is safe to free.
		(*Proactor)(d).logger().Error("proactor cannot drain its operations", "error", err)
		return
	}
	for _, h := range handles {
		h.beginClose(byProactor)
	}
	d.driver.close()
}
