package svc

import (
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/svchook"
	"github.com/goace/goace/internal/sys/sock"
)

// socket is for the calls that are not made for each message.
func (c *Conn) socket() svchook.Socket {
	if t, ok := c.transport.(*simulatedConn); ok {
		return t.simulated
	}
	return kernelSocket{c}
}

// sendToSocket writes past the transport. It makes no indirect call for a real socket.
func (c *Conn) sendToSocket(p []byte) (int, error) {
	if t, ok := c.transport.(*simulatedConn); ok {
		return t.simulated.Send(p)
	}
	return sock.Send(int(c.fd), p)
}

// whyNoDescriptor returns the error for a connection whose fd is negative.
func (c *Conn) whyNoDescriptor() error {
	if c.loop.engine.simulated {
		return errSimulatedFD
	}
	return ErrClosed
}

// kernelSocket is the socket behind a connection's descriptor. It holds only a pointer, so
// putting it in an interface does not allocate.
type kernelSocket struct{ conn *Conn }

func (s kernelSocket) fd() int { return int(s.conn.fd) }

func (s kernelSocket) Recv(p []byte) (int, error)          { return sock.Recv(s.fd(), p) }
func (s kernelSocket) Ready() (readable, writable bool)    { return sock.Ready(s.fd()) }
func (s kernelSocket) SendRoom() int                       { return sock.SendRoom(s.fd()) }
func (s kernelSocket) Unacknowledged() (n int, known bool) { return sock.Unacknowledged(s.fd()) }
func (s kernelSocket) LocalAddr() inetaddr.Addr            { return sock.LocalAddr(s.fd()) }
func (s kernelSocket) ShutdownWrite() error                { return sock.ShutdownWrite(s.fd()) }
func (s kernelSocket) ResetOnClose()                       { sock.ResetOnClose(s.fd()) }

func (s kernelSocket) Connected() bool {
	connected, _ := sock.Connected(s.fd())
	return connected
}
