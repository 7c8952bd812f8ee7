//go:build unix

package enginetest

import (
	"net"
	"os"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
)

// SocketPair returns two connected Unix sockets. The caller owns fd, which is
// blocking and is not closed on exec. The other end has a deadline of [wait.Limit].
func (r Rig) SocketPair() (fd int, other net.Conn) {
	r.Helper()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	require.NoError(r, err)
	file := os.NewFile(uintptr(fds[1]), "peer")
	other, err = net.FileConn(file)
	require.NoError(r, err)
	require.NoError(r, file.Close())
	r.Cleanup(func() { _ = other.Close() })
	require.NoError(r, other.SetDeadline(time.Now().Add(wait.Limit)))
	return fds[0], other
}
