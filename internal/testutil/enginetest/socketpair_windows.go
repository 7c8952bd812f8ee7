package enginetest

import (
	"net"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

// SocketPair returns the two ends of a TCP connection, as Windows has no socketpair. The caller
// owns fd. The other end is as from [Dial].
func (r Rig) SocketPair() (fd int, other net.Conn) {
	r.Helper()
	ln, err := net.ListenTCP("tcp", Loopback.TCPAddr())
	require.NoError(r, err)
	defer func() { _ = ln.Close() }()
	other = Dial(r, inetaddr.MustParse(ln.Addr().String()))
	accepted, err := ln.AcceptTCP()
	require.NoError(r, err)
	defer func() { _ = accepted.Close() }()
	fd, err = sock.DupConn(accepted)
	require.NoError(r, err)
	return fd, other
}
