package dgram

import (
	"context"
	"net"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

var _ net.PacketConn = (*Socket)(nil)

// ReadFrom implements [net.PacketConn] with [Socket.Receive]. The address is a new
// [*net.UDPAddr]. As in package net, a datagram longer than p is cut without an error.
func (s *Socket) ReadFrom(p []byte) (int, net.Addr, error) {
	n, h, err := s.Receive(context.Background(), p)
	if err != nil {
		return 0, nil, err
	}
	return n, h.Peer.UDPAddr(), nil
}

// WriteTo implements [net.PacketConn] with [Socket.Send]. A nil address means [Socket.Peer].
func (s *Socket) WriteTo(p []byte, addr net.Addr) (n int, err error) {
	var h Header
	if addr != nil {
		if h.Peer, err = inetaddr.FromNetAddr(addr); err != nil {
			return 0, sock.OpError("write", "udp", s.LocalAddr(), addr, sock.Matching(err, syscall.EINVAL))
		}
	}
	if err := s.Send(context.Background(), p, h); err != nil {
		return 0, err
	}
	return len(p), nil
}

// LocalAddr returns [Socket.Addr] as a new [*net.UDPAddr].
func (s *Socket) LocalAddr() net.Addr { return s.Addr().UDPAddr() }

// SetDeadline sets the read and the write deadline.
func (s *Socket) SetDeadline(t time.Time) error {
	if err := s.SetReadDeadline(t); err != nil {
		return err
	}
	return s.SetWriteDeadline(t)
}

// SetReadDeadline makes ReadFrom and the Receive methods, present and future, fail
// with [os.ErrDeadlineExceeded] from t on. The zero time means never. The Try
// methods ignore deadlines.
func (s *Socket) SetReadDeadline(t time.Time) error {
	return opError("set", s.Addr(), inetaddr.Addr{}, s.in.setDeadline(t))
}

// SetWriteDeadline is [Socket.SetReadDeadline] for WriteTo and the Send methods.
func (s *Socket) SetWriteDeadline(t time.Time) error {
	return opError("set", s.Addr(), inetaddr.Addr{}, s.out.setDeadline(t))
}
