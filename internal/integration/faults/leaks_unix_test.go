//go:build unix

package faults

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"runtime/debug"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/svc"
)

func TestFailedOpensLeakNothing(t *testing.T) { eachBackend(t, svc.Config{}, failOpens) }

func failOpens(r rig) {
	ctx, echo, none := wait.Context(r), enginetest.NewEcho, acceptor.Config{}
	taken, path := r.echoServer(), r.socketPath()
	require.NoError(r, errorOf(acceptor.Listen(r.Engine, acceptor.Unix(path), echo, none)))
	_, dead := r.boundSocket()
	stopped := r.withEngine(svc.Config{})
	stopped.stop()
	errVeto := errors.New("veto")
	veto := func(int) error { return errVeto }
	plain, untrusting := r.connector(connector.Config{}), r.withTLS().connector(connector.Config{})
	secure := r.withTLS().echoServer()
	listener := func() acceptor.Inherited {
		l, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
		require.NoError(r, err)
		return acceptor.InheritListener(l)
	}
	connect := func(c *connector.Connector, network, address string) error {
		return errorOf(c.Connect(ctx, network, address, echoing))
	}

	// A finalizer must not be what closes a forgotten descriptor.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	before := countResources()
	for range 5 {
		unlistening, _ := r.boundSocket()
		file, err := os.Open(os.DevNull)
		require.NoError(r, err)
		vetoing := hooks{open: func(*svc.Conn) error { return errVeto }}
		once, err := acceptor.ListenOnce(ctx, r.Engine, enginetest.Loopback, echoing, none)
		require.NoError(r, errors.Join(err, once.Close()))
		dialled, err := net.Dial("unix", path)
		require.NoError(r, err)

		for i, open := range []struct{ got, want error }{ // a nil want is any error
			{errorOf(acceptor.Listen(r.Engine, taken, echo, none)), syscall.EADDRINUSE},
			{errorOf(acceptor.ListenNet(r.Engine, taken, none)), syscall.EADDRINUSE},
			{errorOf(acceptor.ListenOnce(ctx, r.Engine, taken, echoing, none)), syscall.EADDRINUSE},
			{errorOf(acceptor.Listen(r.Engine, enginetest.Loopback, echo, acceptor.Config{Control: veto})), errVeto},
			{errorOf(acceptor.Listen(r.Engine, enginetest.Loopback, echo, acceptor.Config{TLS: new(tls.Config)})), nil},
			{errorOf(acceptor.Listen(stopped.Engine, enginetest.Loopback, echo, none)), svc.ErrStopped},
			{errorOf(once.Wait(ctx)), net.ErrClosed},

			{errorOf(acceptor.Listen(r.Engine, acceptor.Unix(path), echo, none)), syscall.EADDRINUSE},
			{errorOf(acceptor.Listen(r.Engine, acceptor.Unix(path+"-not/there"), echo, none)), syscall.ENOENT},
			{errorOf(acceptor.Listen(r.Engine, acceptor.Unix(path+strings.Repeat("x", 200)), echo, none)), nil},
			{errorOf(acceptor.Listen(stopped.Engine, acceptor.Unix(path+"2"), echo, none)), svc.ErrStopped},

			{errorOf(acceptor.Listen(r.Engine, acceptor.InheritFile(unlistening), echo, none)), nil},
			{errorOf(acceptor.Listen(r.Engine, acceptor.InheritFile(file), echo, none)), nil},
			{errorOf(acceptor.Listen(r.Engine, listener(), nil, none)), nil},
			{errorOf(acceptor.Listen(stopped.Engine, listener(), echo, none)), svc.ErrStopped},

			{connect(plain, "tcp", dead.String()), syscall.ECONNREFUSED},
			{connect(plain, "unix", path+"2"), syscall.ENOENT},
			{connect(untrusting, "tcp", secure.String()), nil},
			{connect(r.connector(connector.Config{Control: veto}), "tcp", taken.String()), errVeto},
			{connect(r.connector(connector.Config{Local: secure}), "tcp", taken.String()), syscall.EADDRINUSE},
			{connect(stopped.connector(connector.Config{}), "tcp", taken.String()), svc.ErrStopped},
			{errorOf(plain.Connect(ctx, "tcp", taken.String(), vetoing)), errVeto},
			{errorOf(plain.DialContext(ctx, "tcp", dead.String())), syscall.ECONNREFUSED},
			{errorOf(stopped.connector(connector.Config{}).Adopt(ctx, dialled, echoing)), svc.ErrStopped},

			{errorOf(svc.Start(svc.Config{Backend: "unknown"})), nil},
			{errorOf(svc.Start(svc.Config{Backend: svc.URing, Ring: proactor.RingConfig{Entries: 3}})), nil},
		} {
			require.Error(r, open.got, "case %d", i)
			if open.want != nil {
				require.ErrorIs(r, open.got, open.want, "case %d", i)
			}
		}
	}
	before.requireRestored(r)
}
