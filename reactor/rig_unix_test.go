//go:build unix

package reactor_test

import (
	"os"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// own has the rig close fd after the reactor, and makes it non-blocking.
func (r *rig) own(fd int, err error) int {
	require.NoError(r.t, err)
	r.opened = append(r.opened, fd)
	require.NoError(r.t, unix.SetNonblock(fd, true))
	return fd
}

func (r *rig) pair() (near, far int) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	return r.own(fds[0], err), r.own(fds[1], err)
}

func drain(fd int) error {
	_, err := unix.Read(fd, make([]byte, 4096))
	return err
}

func (r *rig) raise(sig unix.Signal) { assert.NoError(r.t, unix.Kill(os.Getpid(), sig)) }

func (r *rig) send(fd int) {
	_, err := unix.Write(fd, []byte{'\n'})
	assert.NoError(r.t, err)
}

const someSignal = unix.SIGUSR1

func signalName(sig os.Signal) string { return unix.SignalName(sig.(unix.Signal)) }

func closeSocket(fd int) error { return unix.Close(fd) }

func sendUrgent(fd int, p []byte) error { return unix.Send(fd, p, unix.MSG_OOB) }

func receiveUrgent(fd int, p []byte) error {
	_, _, err := unix.Recvfrom(fd, p, unix.MSG_OOB)
	return err
}
