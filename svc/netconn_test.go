package svc_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/svc"
)

// netPair returns the accepted and the dialled end of a connection.
func (r *rig) netPair(cfg svc.ConnConfig) (accepted, dialled net.Conn, err error) {
	listener, err := acceptor.ListenNet(r.Engine, enginetest.Loopback, acceptor.Config{Conn: cfg, TLS: r.ServerTLS})
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = listener.Close() }()
	dialler, err := connector.New(r.Engine, connector.Config{Conn: cfg, TLS: r.ClientTLS})
	if err == nil {
		dialled, err = dialler.DialContext(r.Context(), "tcp", listener.Addr().String())
	}
	if err == nil {
		accepted, err = listener.Accept()
	}
	return accepted, dialled, err
}

func (r *rig) netConn(cfg svc.ConnConfig) (*svc.NetConn, *peer) {
	r.Helper()
	opened := make(chan *svc.NetConn, 1)
	p := r.Dial(r.listen(acceptor.Config{Conn: cfg}, svc.NewNetHandler(func(n *svc.NetConn) { opened <- n })))
	n := wait.For(r, opened)
	r.Cleanup(func() { _ = n.Close() })
	return n, p
}

func TestNetConnPassesNettest(t *testing.T) {
	testenv.SkipIfShort(t, "nettest waits for real deadlines")
	each(t, func(r *rig) {
		nettest.TestConn(r.T, func() (net.Conn, net.Conn, func(), error) {
			a, b, err := r.netPair(svc.ConnConfig{})
			return a, b, func() { _, _ = a.Close(), b.Close() }, err
		})
	})
}

func TestNetConnHalfClosesAndSendsAllAfterClose(t *testing.T) {
	each(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{})
		assert.Equal(r, p.LocalAddr().String(), n.RemoteAddr().String())
		assert.Equal(r, p.RemoteAddr().String(), n.LocalAddr().String())
		p.SendLastInBackground(flood)
		got, err := io.ReadAll(n)
		require.NoError(r, err)
		closed := make(chan error, 1)
		go func() {
			_, err := n.Write(got)
			closed <- errors.Join(err, n.Close())
		}()
		p.ExpectLast(string(flood))
		require.NoError(r, wait.For(r, closed))
		_, readErr := n.Read(got)
		_, writeErr := n.Write(got)
		for _, err := range []error{readErr, writeErr, n.Close(), n.SetDeadline(time.Time{})} {
			require.ErrorIs(r, err, net.ErrClosed)
		}

		n, p = r.netConn(svc.ConnConfig{})
		require.NoError(r, n.CloseWrite())
		p.ExpectLast("")
		p.SendLastInBackground([]byte("answer"))
		r.Peer(n).ExpectLast("answer")
	})
}

func TestUnreadNetConnPausesItsInput(t *testing.T) {
	eachPlainWith(t, svc.Config{Ring: proactor.RingConfig{Buffers: 4}}, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{HighWater: 4 << 10})
		p.SendLastInBackground(flood)
		wait.Until(r, func() bool { return r.Engine.Stats().Pauses > 0 })
		r.awaitRounds(n.Conn())
		assert.Less(r, r.Engine.Stats().BytesIn, int64(len(flood)))
		r.Peer(n).ExpectLast(string(flood))
	})
}

func TestNetConnWriteCountsWhatWasQueuedByItsDeadline(t *testing.T) {
	each(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{HighWater: 4 << 10, SendLimit: 4 << 10})
		require.NoError(r, n.SetWriteDeadline(time.Now().Add(brief)))
		written, err := n.Write(flood)
		require.ErrorIs(r, err, os.ErrDeadlineExceeded)
		require.NoError(r, n.Close())
		p.ExpectLast(string(flood[:written]))
	})
}

func TestNetConnReadsWhatCameBeforeAResetAndThenTheError(t *testing.T) {
	each(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{})
		r.resetBehind("too large", n.Conn(), p)
		n.Conn().Resume()
		got, err := io.ReadAll(n)
		assert.Equal(r, "too large", string(got))
		require.ErrorIs(r, err, syscall.ECONNRESET)
		_, err = n.Write(got)
		assert.ErrorIs(r, err, syscall.ECONNRESET)
	})
}

func TestShutdownWaitsForANetConnsClose(t *testing.T) {
	each(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{})
		r.Engine.Drain()
		r.awaitRounds(n.Conn())
		_, err := io.WriteString(n, "in time")
		require.NoError(r, errors.Join(err, n.Close()))
		p.ExpectLast("in time")
		assert.NoError(r, r.Engine.Wait(wait.Context(r)))
	})
}

func TestHTTPRunsOverTheEngineOnBothSides(t *testing.T) {
	each(t, func(r *rig) {
		listener, err := acceptor.ListenNet(r.Engine, enginetest.Loopback, acceptor.Config{TLS: r.ServerTLS})
		require.NoError(r, err)
		server := &http.Server{ReadHeaderTimeout: never, Handler: http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			body, err := io.ReadAll(req.Body)
			assert.NoError(r, err)
			_, err = w.Write(body)
			assert.NoError(r, err)
		})}
		served := make(chan error, 1)
		go func() { served <- server.Serve(listener) }()
		dialler, err := connector.New(r.Engine, connector.Config{TLS: r.ClientTLS})
		require.NoError(r, err)
		client := &http.Client{Transport: &http.Transport{DialContext: dialler.DialContext, MaxConnsPerHost: 1}}
		for _, size := range []int{0, 10, len(flood), 10} {
			req, err := http.NewRequestWithContext(wait.Context(r), http.MethodPost, "http://"+listener.Addr().String(), bytes.NewReader(flood[:size]))
			require.NoError(r, err)
			response, err := client.Do(req)
			require.NoError(r, err)
			body, err := io.ReadAll(response.Body)
			require.NoError(r, errors.Join(err, response.Body.Close()))
			enginetest.RequireSame(r.T, string(flood[:size]), string(body))
		}
		client.CloseIdleConnections()
		require.NoError(r, server.Close())
		require.ErrorIs(r, wait.For(r, served), http.ErrServerClosed)
		assert.NoError(r, r.Engine.Shutdown(wait.Context(r)))
	})
}
