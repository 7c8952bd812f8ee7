//go:build windows

package connector_test

import (
	"errors"
	"fmt"
	"net"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestErrorsAreThoseOfLinux(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	nobody, server := refusedAddr(t), silentListener(t)
	_, theirs := net.Dial("tcp", nobody)
	_, err := dial(t, engine, connector.Config{}, "tcp", nobody)
	assert.ErrorIs(t, err, syscall.ECONNREFUSED)
	neterr.AssertLike(t, theirs, err)

	_, err = dial(t, engine, connector.Config{Local: inetaddr.MustParse(server.Addr().String())}, "tcp", nobody)
	assert.ErrorIs(t, err, syscall.EADDRINUSE)

	p := newRecorder()
	_, err = newConnector(t, engine, connector.Config{}).Connect(wait.Context(t), "tcp", server.Addr().String(), p)
	require.NoError(t, err)
	peer, err := server.Accept()
	require.NoError(t, err)
	require.NoError(t, errors.Join(peer.(*net.TCPConn).SetLinger(0), peer.Close()))
	assert.ErrorIs(t, wait.For(t, p.closed), syscall.ECONNRESET)
}

func TestAbstractNameIsUnsupported(t *testing.T) {
	_, err := dial(t, enginetest.Start(t, svc.Config{}), connector.Config{}, "unix", "@name")
	assert.ErrorIs(t, err, errors.ErrUnsupported)
}

func TestMultipathFallsBackToTCP(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	server, p := echoServer(t, engine, acceptor.Config{Protocol: acceptor.MultipathTCP}), newRecorder()
	conn, err := newConnector(t, engine, connector.Config{Protocol: connector.MultipathTCP}).Connect(wait.Context(t), "tcp", server.String(), p)
	require.NoError(t, err)
	p.requireEcho(t, conn)
}

func TestEveryInterfaceAsAPeerIsTheLocalAddress(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	server := echoServer(t, engine, acceptor.Config{})
	conn, err := dial(t, engine, connector.Config{Local: enginetest.Loopback}, "tcp", fmt.Sprint(":", server.Port()))
	require.NoError(t, err)
	assert.Equal(t, server, conn.RemoteAddr())
}
