package reactor_test

import (
	"errors"
	"net"
	"os"
	"syscall"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/windows"

	"github.com/goace/goace/internal/sys/sock"
)

const someSignal = syscall.SIGINT

func signalName(sig os.Signal) string { return sig.String() }

func (r *rig) raise(sig os.Signal) { r.Raise(sig) }

// pair returns the ends of a TCP connection, which the rig closes after the reactor.
func (r *rig) pair() (near, far int) {
	own := func(c *net.TCPConn) int {
		fd, err := sock.DupConn(c)
		require.NoError(r.t, errors.Join(err, c.Close()))
		r.opened = append(r.opened, fd)
		return fd
	}
	a, b := r.tcpPair()
	return own(a), own(b)
}

func closeSocket(fd int) error { return windows.Closesocket(windows.Handle(fd)) }

func (r *rig) send(fd int) {
	_, err := sock.Send(fd, []byte{'\n'})
	assert.NoError(r.t, err)
}

func drain(fd int) error {
	_, err := sock.Recv(fd, make([]byte, 4096))
	return err
}

// sendUrgent sends only the last byte as urgent, as Linux does.
func sendUrgent(fd int, p []byte) error {
	last := len(p) - 1
	_, err := sock.Send(fd, p[:last])
	return errors.Join(err, windows.WSASend(windows.Handle(fd), &windows.WSABuf{Len: 1, Buf: &p[last]}, 1, new(uint32), windows.MSG_OOB, nil, nil))
}

func receiveUrgent(fd int, p []byte) error {
	return windows.WSARecv(windows.Handle(fd), &windows.WSABuf{Len: uint32(len(p)), Buf: &p[0]}, 1, new(uint32), new(uint32(windows.MSG_OOB)), nil, nil)
}
