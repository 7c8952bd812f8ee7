// Package enginetest holds what tests of connections share: engines on each back
// end, a [Rig] that opens connections to one, and the [Peer] at their other end.
package enginetest

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/svc"
)

// Loopback is a free port that only this machine can reach.
var Loopback = inetaddr.MustParse("127.0.0.1:0")

// Backends returns the back ends that this system should have.
func Backends() []svc.Backend {
	if runtime.GOOS == "linux" {
		return []svc.Backend{svc.URing, svc.Epoll, svc.Poll}
	}
	return []svc.Backend{svc.Poll}
}

// Each runs test on every back end, with a new engine of two loops. With -short it
// leaves out Poll where there is another, as Poll shares most of its code with Epoll.
func Each(t *testing.T, test func(t *testing.T, engine *svc.Engine)) {
	t.Helper()
	EachWith(t, svc.Config{}, test)
}

// EachWith is Each with the other options of cfg.
func EachWith(t *testing.T, cfg svc.Config, test func(t *testing.T, engine *svc.Engine)) {
	t.Helper()
	backends := Backends()
	for _, cfg.Backend = range backends {
		if testing.Short() && cfg.Backend == svc.Poll && len(backends) > 1 {
			continue
		}
		t.Run(cfg.Backend.String(), func(t *testing.T) { test(t, Start(t, cfg)) })
	}
}

// Start returns an engine that is closed and waited for when the test ends. By
// default it has two loops and logs nothing. See [LoopsVariable] for who runs the loops.
func Start(t testing.TB, cfg svc.Config) *svc.Engine {
	t.Helper()
	if cfg.Loops == 0 {
		cfg.Loops = 2
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	engine, err := start(t, cfg)
	if errors.Is(err, proactor.ErrNoURing) || errors.Is(err, errors.ErrUnsupported) {
		testenv.Missing(t, err.Error())
	}
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, engine.Close())
		ctx, cancel := context.WithTimeout(context.Background(), wait.Limit)
		defer cancel()
		require.NoError(t, engine.Wait(ctx), "the engine did not stop")
	})
	return engine
}

// Dial connects with package net. The connection has a deadline of [wait.Limit],
// and is closed when the test ends.
func Dial(t testing.TB, addr inetaddr.Addr) *net.TCPConn {
	t.Helper()
	conn, err := net.DialTCP("tcp", nil, addr.TCPAddr())
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(wait.Limit)))
	return conn
}

// RoundTrip writes a short text to conn and requires it back.
func RoundTrip(t testing.TB, conn io.ReadWriter, text string) {
	t.Helper()
	_, err := io.WriteString(conn, text)
	require.NoError(t, err)
	reply := make([]byte, len(text))
	_, err = io.ReadFull(conn, reply)
	require.NoError(t, err)
	require.Equal(t, text, string(reply))
}

// Echo sends its input back.
type Echo struct{ svc.BaseHandler }

// HandleInput implements svc.Handler.
func (Echo) HandleInput(c *svc.Conn, b *msgblock.Block) error { return c.Send(b) }

// NewEcho returns an Echo.
func NewEcho() svc.Handler { return Echo{} }
