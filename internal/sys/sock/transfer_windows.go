package sock

import (
	"errors"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/goace/goace/inetaddr"
)

// maxSend limits one send. While its buffer has any room, Windows takes the whole of a send of any
// size, which would hide a stalled peer from water marks and timeouts. A datagram that is cut to
// this size is still too large, and so is refused.
const maxSend = 128 << 10

type rawVector struct {
	buffers []syscall.WSABuf
	name    syscall.RawSockaddrAny
}

func (r *rawVector) clear() {
	clear(r.buffers)
	r.buffers = r.buffers[:0]
}

// buffers returns v as Winsock takes it, which wants a buffer even for an empty datagram.
func (v *Vector) buffers() (first *syscall.WSABuf, count uint32) {
	r := &v.raw
	r.buffers = r.buffers[:0]
	for _, p := range v.parts {
		r.buffers = append(r.buffers, bufferOf(p))
	}
	if len(r.buffers) == 0 {
		r.buffers = append(r.buffers, syscall.WSABuf{})
	}
	return &r.buffers[0], uint32(len(r.buffers))
}

func bufferOf(p []byte) syscall.WSABuf {
	return syscall.WSABuf{Len: uint32(min(len(p), maxBytes)), Buf: &p[0]}
}

func (v *Vector) SendTo(fd int, to syscall.Sockaddr) (int, error) {
	var n uint32
	v.Limit(maxSend)
	buffers, count := v.buffers()
	if to == nil {
		return result(&n, syscall.WSASend(syscall.Handle(fd), buffers, count, &n, 0, nil, nil))
	}
	return result(&n, syscall.WSASendto(syscall.Handle(fd), buffers, count, &n, 0, to, nil, nil))
}

func (v *Vector) RecvFrom(fd int) (n int, from inetaddr.Addr, truncated bool, err error) {
	buffers, count := v.buffers()
	for {
		var received, flags uint32
		v.raw.name = syscall.RawSockaddrAny{}
		size := int32(unsafe.Sizeof(v.raw.name))
		err = syscall.WSARecvFrom(syscall.Handle(fd), buffers, count, &received, &flags, &v.raw.name, &size, nil, nil)
		switch {
		case errors.Is(err, windows.WSAEMSGSIZE):
			return v.size, decode(&v.raw.name), true, nil
		case (errors.Is(err, windows.WSAECONNRESET) || errors.Is(err, windows.WSAENETRESET)) && isDatagram(fd):
			// An ICMP error has come for an earlier send. Linux tells only a connected socket.
			if _, unconnected := Getpeername(fd); unconnected != nil {
				continue
			}
			err = syscall.ECONNREFUSED
		case err == nil && received == 0:
			err = resetBehindEOF(fd)
		}
		n, err = result(&received, err)
		return n, decode(&v.raw.name), false, err
	}
}

func isDatagram(fd int) bool {
	kind, _ := windows.GetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, soType)
	return kind == windows.SOCK_DGRAM
}

func recv(fd int, p []byte) (int, error) {
	var n, flags uint32
	buffer := bufferOf(p)
	err := syscall.WSARecv(syscall.Handle(fd), &buffer, 1, &n, &flags, nil, nil)
	if err == nil && n == 0 {
		err = resetBehindEOF(fd)
	}
	return result(&n, err)
}

// resetBehindEOF checks an end of file, which Wine also gives after a reset. Truncated input
// must not pass for a complete stream.
func resetBehindEOF(fd int) error {
	if pollNow(fd)&pollError != 0 && !isDatagram(fd) {
		return syscall.ECONNRESET
	}
	return nil
}

func send(fd int, p []byte) (int, error) {
	var n uint32
	buffer := bufferOf(p[:min(len(p), maxSend)])
	return result(&n, syscall.WSASend(syscall.Handle(fd), &buffer, 1, &n, 0, nil, nil))
}

// result takes the count by address, as the call that sets it is a later argument.
func result(n *uint32, err error) (int, error) {
	if err != nil {
		return 0, Translate(err)
	}
	return int(*n), nil
}
