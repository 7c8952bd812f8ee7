//go:build windows

package acceptor_test

import (
	"errors"
	"net"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestListenerHasItsAddressToItself(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	for _, noReuse := range []bool{false, true} {
		var listener int
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{NoReuseAddr: noReuse, Control: func(fd int) error {
			listener = fd
			return nil
		}})
		const exclusiveAddrUse = ^syscall.SO_REUSEADDR
		for option, want := range map[int]int{exclusiveAddrUse: 1, syscall.SO_REUSEADDR: 0} {
			got, err := testenv.Option(listener, syscall.SOL_SOCKET, option)
			require.NoError(t, err)
			assert.Equal(t, want, got, "option %d", option)
		}
		ours := listenError(engine, a.Addr(), acceptor.Config{})
		assert.ErrorIs(t, ours, syscall.EADDRINUSE)
		_, theirs := net.Listen("tcp", a.Addr().String())
		neterr.AssertLike(t, theirs, ours)
	}
}

func TestNoSocketIsInheritable(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	checked := make(chan struct{}, 4)
	check := func(fd int) error {
		inheritable, err := testenv.Inheritable(fd)
		assert.NoError(t, err)
		assert.False(t, inheritable)
		checked <- struct{}{}
		return nil
	}
	a, err := acceptor.Listen(engine, enginetest.Loopback, onOpen(func(c *svc.Conn) error { return c.Control(check) }), acceptor.Config{Control: check})
	require.NoError(t, err)
	dialer, err := connector.New(engine, connector.Config{Control: check})
	require.NoError(t, err)
	_, err = dialer.Connect(wait.Context(t), "tcp", a.Addr().String(), svc.BaseHandler{})
	require.NoError(t, err)
	file, err := a.File()
	require.NoError(t, err)
	require.NoError(t, errors.Join(check(int(file.Fd())), file.Close()))
	for range cap(checked) {
		wait.For(t, checked)
	}
}

func TestFileOutlivesItsAcceptor(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	a := listen(t, engine, enginetest.Loopback, acceptor.Config{})
	file, err := a.File()
	require.NoError(t, errors.Join(err, a.Close()))
	between := enginetest.Dial(t, a.Addr())
	heir := listen(t, engine, acceptor.InheritFile(file), acceptor.Config{})
	assert.Equal(t, a.Addr(), heir.Addr())
	enginetest.RoundTrip(t, between, "hello")
	require.NoError(t, heir.Close())
	assert.ErrorIs(t, dialAndRead(a.Addr()), testenv.NetRefused)
}

func TestWhatWindowsLacksIsUnsupported(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	assert.ErrorIs(t, listenError(engine, enginetest.Loopback, acceptor.Config{ReusePort: true}), errors.ErrUnsupported)
	assert.ErrorIs(t, listenError(engine, acceptor.Unix("@name"), acceptor.Config{}), errors.ErrUnsupported)
}

func TestLiveSocketIsNotStolen(t *testing.T) {
	engine, path := enginetest.Start(t, svc.Config{}), socketPath(t)
	listen(t, engine, path, acceptor.Config{})
	assert.ErrorIs(t, listenError(engine, path, acceptor.Config{}), syscall.EADDRINUSE)
	requireUnixEcho(t, path)
}

func TestDirectoryLockHasOneHolder(t *testing.T) {
	tryLock := func(path string) (func(), bool) {
		dir, err := os.Open(path + "/")
		require.NoError(t, err)
		defer func() { _ = dir.Close() }()
		return sock.TryLockDirectory(int(dir.Fd()))
	}
	paths := []string{t.TempDir(), t.TempDir()}
	for range 2 {
		var held []func()
		for _, path := range paths {
			unlock, ok := tryLock(path)
			require.True(t, ok)
			held = append(held, unlock)
			_, ok = tryLock(path)
			assert.False(t, ok)
		}
		for _, unlock := range held {
			unlock()
		}
	}
}

func TestEveryLoopPollsTheListener(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{Loops: 3})
	a := listen(t, engine, enginetest.Loopback, acceptor.Config{})
	for i, free := range engine.Loops() {
		release := blockAllBut(t, engine, free)
		enginetest.Dial(t, a.Addr())
		wait.Until(t, func() bool { return a.Stats().Accepted == int64(i+1) })
		release()
	}
}
