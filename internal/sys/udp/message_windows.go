package udp

import (
	"errors"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

const flagTruncated = windows.MSG_TRUNC

// A wsaMessage holds the arguments of WSARecvMsg or WSASendMsg.
type wsaMessage struct {
	windows.WSAMsg
	buffer windows.WSABuf
	name   syscall.RawSockaddrAny
	length uint32
}

type (
	receiveVectors struct{ message wsaMessage }
	sendVectors    struct {
		message wsaMessage
		control controlBuffer
	}
)

func (w *wsaMessage) reset(data, control []byte) {
	w.buffer, w.length = wsaBuffer(data), 0
	w.WSAMsg = windows.WSAMsg{Buffers: &w.buffer, BufferCount: 1, Control: wsaBuffer(control)}
}

func (w *wsaMessage) addr() *sock.RawAddr { return (*sock.RawAddr)(unsafe.Pointer(&w.name)) }

// wsaBuffer gives an empty slice no address, since Winsock refuses such ancillary data.
func wsaBuffer(p []byte) windows.WSABuf {
	if len(p) == 0 {
		return windows.WSABuf{}
	}
	return windows.WSABuf{Len: uint32(len(p)), Buf: &p[0]}
}

// readMessages reads up to limit datagrams. A connected socket reads only one, since an ICMP
// error is reported once and would be lost after the first.
func (s *Socket) readMessages(in *readBuffer, limit int) (n int, err error) {
	if s.connected() || s.options.Unbatched {
		limit = 1
	}
	for n < limit && err == nil {
		if err = s.readInto(in, &in.messages[n]); err == nil {
			n++
		}
	}
	if n > 0 {
		return n, nil
	}
	return 0, s.translate(err)
}

func (s *Socket) readInto(in *readBuffer, m *message) error {
	w := &in.vectors.message
	w.reset(m.buffer, m.control.bytes())
	w.Name, w.Namelen = &w.name, int32(unsafe.Sizeof(w.name))
	// WSAEMSGSIZE comes with a datagram, whose flags say what was cut.
	if err := windows.WSARecvMsg(windows.Handle(s.fd), &w.WSAMsg, &w.length, nil, nil); err != nil && !errors.Is(err, windows.WSAEMSGSIZE) {
		return err
	}
	m.setReceived(int(w.length), min(int(w.Control.Len), len(m.control.bytes())), int(w.Flags))
	m.header.Peer = w.addr().Decode(&in.zones)
	if w.Flags&windows.MSG_BCAST != 0 {
		m.header.Local = netip.Addr{} // a subnet's broadcast address cannot be a source
	}
	return nil
}

func (s *Socket) sendSome(b *Batch, start int) (int, error) {
	w, route := &b.vectors.message, &b.routes[start]
	w.reset(b.data[start], s.appendSource(b.vectors.control.bytes()[:0], route))
	defer w.reset(nil, nil) // so that the pool does not keep the data alive
	if to := route.Peer; to.IP().IsValid() {
		if to.IsAny() { // Linux takes this for the socket's own address, but Windows refuses it
			to = inetaddr.From(netip.AddrPortFrom(s.local.IP(), to.Port()))
		}
		size, ok := w.addr().Set(to, s.ipv6)
		if !ok {
			return 0, ErrNoInterface
		}
		w.Name, w.Namelen = &w.name, int32(size)
	}
	if err := windows.WSASendMsg(windows.Handle(s.fd), &w.WSAMsg, 0, &w.length, nil, nil); err != nil {
		return 0, s.translate(err)
	}
	return 1, nil
}

// translate is [sock.Translate], apart from the two errors that on a UDP socket stand for ICMP
// messages. For a socket that is not connected they become EINTR, so that the call is repeated.
func (s *Socket) translate(err error) error {
	portUnreachable, timeExceeded := errors.Is(err, windows.WSAECONNRESET), errors.Is(err, windows.WSAENETRESET)
	switch {
	case !portUnreachable && !timeExceeded:
		return sock.Translate(err)
	case !s.connected():
		return syscall.EINTR
	case portUnreachable:
		return syscall.ECONNREFUSED
	}
	return syscall.EHOSTUNREACH
}
