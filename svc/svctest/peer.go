package svctest

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/goace/goace/svc"
)

// ErrOpen is what [Peer.Cause] returns until the connection has closed.
var ErrOpen = errors.New("svctest: the connection has not closed")

// A Peer is the other end of a connection. It reads all that it is sent, unless it is stalled.
// Its address is 192.0.2.1 with a port from 49152 on, and the handler's is 192.0.2.2:1024.
type Peer struct {
	engine *Engine
	socket *socket
	conn   *svc.Conn
	closed bool
	cause  error
}

// Conn returns the handler's end of the connection.
func (p *Peer) Conn() *svc.Conn { return p.conn }

// act runs the loop before and after a change to the socket.
func (p *Peer) act(change func()) {
	p.engine.Settle()
	change()
	p.engine.Settle()
}

// Send sends data, which may be any bytes. A connection that is reading gets it in one read
// for each 64 KiB, so two calls can split a frame. What the connection does not read is
// counted by [Peer.Unread]. Send panics after CloseWrite or Reset.
func (p *Peer) Send(data string) { p.act(func() { p.socket.addInput(data) }) }

// Unread returns how many of the bytes sent the connection has not read, as when it is
// paused, congested or closed.
func (p *Peer) Unread() int {
	p.engine.Settle()
	return p.socket.unread()
}

// Output returns the bytes that have arrived since they were last collected. It does not wait.
func (p *Peer) Output() string {
	p.engine.Settle()
	return p.socket.collect(math.MaxInt)
}

// Receive waits as [Engine.Wait] does until n bytes have arrived, and collects those. If
// there are fewer, it returns them with [Peer.ReadErr] or ctx's error.
func (p *Peer) Receive(ctx context.Context, n int) (string, error) {
	mustBeCount("Receive", n)
	err := p.engine.Wait(ctx, func() bool { return p.socket.arrived() >= n || p.socket.outputErr() != nil })
	data := p.socket.collect(n)
	switch {
	case len(data) == n:
		return data, nil
	case err != nil:
		return data, err
	}
	return data, p.socket.outputErr()
}

// ReadErr returns what follows the output: nil while more may come, [io.EOF] after an
// orderly end, and [syscall.ECONNRESET] after a reset by either side.
func (p *Peer) ReadErr() error {
	p.engine.Settle()
	return p.socket.outputErr()
}

// Stall stops reading, so that the connection's socket is full until Unstall.
func (p *Peer) Stall() { p.act(func() { p.socket.setRoom(0) }) }

// StallAfter lets n more bytes arrive and then stalls, as a slow reader does. The peer may
// be stalled already.
func (p *Peer) StallAfter(n int) {
	mustBeCount("StallAfter", n)
	p.act(func() { p.socket.setRoom(n) })
}

// Unstall has the peer read everything again.
func (p *Peer) Unstall() { p.act(func() { p.socket.setRoom(unlimited) }) }

// CloseWrite sends end of file behind the input. The peer goes on reading.
func (p *Peer) CloseWrite() { p.act(p.socket.endInput) }

// Reset sends a TCP reset behind the input. The connection notices when it next reads or writes.
func (p *Peer) Reset() { p.act(p.socket.resetByPeer) }

// Closed reports whether the connection has closed, and has had its last callback.
func (p *Peer) Closed() bool {
	p.engine.Settle()
	return p.closed
}

// Cause returns the cause that HandleClose was given, which is nil after an orderly end.
// Until then it returns [ErrOpen].
func (p *Peer) Cause() error {
	p.engine.Settle()
	return p.cause
}

func mustBeCount(method string, n int) {
	if n < 0 {
		panic(fmt.Sprintf("svctest: %s with a negative count, %d", method, n))
	}
}
