//go:build unix

package faults

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/svc"
)

func TestLeaks(t *testing.T) {
	t.Run("sends raced against a close", func(t *testing.T) { eachTransport(t, svc.Config{}, raceSends) })
	t.Run("short Unix connections", func(t *testing.T) { eachBackend(t, svc.Config{}, churnUnix) })
	t.Run("ends in mid-output", func(t *testing.T) { allRoutes.eachBackend(t, svc.Config{}, endMidOutput) })
	t.Run("failed opens", func(t *testing.T) { eachBackend(t, svc.Config{}, failOpens) })
}

func raceSends(r rig) {
	const senders, each = 4, 100
	conns := testenv.Size(32)
	s := r.serve(hooks{}, svc.ConnConfig{})
	before := countResources()
	outcomes, releases := make([]atomic.Int32, conns*senders*each), make([]atomic.Int32, conns*senders*each)
	var refused atomic.Int64
	for round := range conns {
		c, p := s.pair()
		var delivered atomic.Int64
		sendErr := concurrently(senders, func(sender int) error {
			for i := range each {
				id := (round*senders+sender)*each + i
				if sender == 0 && i == round*each/conns {
					_ = c.Close()
				}
				b := record(sender, i)
				b.Attach(nil, func() { releases[id].Add(1) })
				err := c.SendNotify(b, func(err error) {
					if outcomes[id].Add(1); assert.NoError(r, err) {
						delivered.Add(1)
					}
				})
				if errors.Is(err, svc.ErrClosed) {
					outcomes[id].Add(1)
					refused.Add(1)
				} else if err != nil {
					return err
				}
				runtime.Gosched()
			}
			return nil
		})
		counts, err := readRecords(p, senders)
		require.NoError(r, errors.Join(sendErr, err, wait.For(r, c.closed)))
		require.EqualValues(r, counts[0]+counts[1]+counts[2]+counts[3], delivered.Load())
		p.ResetIfOpen()
	}
	before.requireRestored(r)
	r.stop()
	for id := range outcomes {
		require.EqualValues(r, 1, outcomes[id].Load(), "outcomes of send %d", id)
		require.EqualValues(r, 1, releases[id].Load(), "releases of send %d", id)
	}
	require.Positive(r, refused.Load())
	require.Less(r, refused.Load(), int64(len(outcomes)))
}

func churnUnix(r rig) {
	const clients, fullLoad = 4, 20_000
	conns := testenv.Size[int64](fullLoad)
	var opens, closes atomic.Int64
	path := r.socketPath()
	_, err := acceptor.Listen(r.Engine, acceptor.Unix(path), hooks{
		open:  func(*svc.Conn) error { opens.Add(1); return nil },
		input: (*svc.Conn).Send,
		close: func(*svc.Conn, error) { closes.Add(1) },
	}.handler, acceptor.Config{})
	require.NoError(r, err)
	before, memory := countResources(), liveMemory()

	visit := func(i int) error {
		conn, err := net.Dial("unix", path)
		if err != nil {
			return err
		}
		// A quarter each leave after the reply, without it, and at once, or half-close.
		err = conn.SetDeadline(time.Now().Add(wait.Limit))
		if i%4 != 0 {
			err = errors.Join(err, newSequence(i).send(conn, 16))
		}
		switch i % 4 {
		case 1:
			err = errors.Join(err, newSequence(i).expect(conn, 16))
		case 2:
			err = errors.Join(err, conn.(*net.UnixConn).CloseWrite(), newSequence(i).expectLast(conn, 16))
		}
		return errors.Join(err, conn.Close())
	}
	require.NoError(r, concurrently(clients, func(int) (err error) {
		for i := 0; i < int(conns)/clients && err == nil; i++ {
			err = visit(i)
		}
		return err
	}))
	wait.Until(r, func() bool { return closes.Load() >= conns })
	before.requireRestored(r)
	require.Less(r, liveMemory()-memory, int64(fullLoad*50))
	r.stop()
	require.EqualValues(r, conns, opens.Load())
	require.EqualValues(r, conns, closes.Load())
}

// endMidOutput ends connections in each way while their output is under way. They are
// also members of a group that outlives them.
func endMidOutput(r rig) {
	const size = 256 * kib
	ends := []func(servedConn, *peer){
		func(c servedConn, _ *peer) { c.Abort() },
		func(_ servedConn, p *peer) { p.ResetIfOpen() },
		func(c servedConn, p *peer) { _ = c.Close(); p.ResetIfOpen() },
		func(c servedConn, _ *peer) { _ = c.Close() },
	}
	group, h := svc.NewGroup(svc.GroupConfig{}), echoing
	h.open = group.Join
	s := r.serve(h, svc.ConnConfig{Linger: time.Millisecond, KeepReading: true})
	// A finalizer must not be what closes the descriptor that sendfile takes.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	before := countResources()
	for i := range max(testenv.Size(10), 3) * len(ends) {
		c, p := s.pair()
		r.limitSendBuffer(c, 16*kib)
		require.NoError(r, c.Send(newSequence(0).block(size)))
		require.NoError(r, newSequence(0).expect(p, i%3*1000))
		require.NoError(r, errors.Join(newSequence(1).send(p, 1000), group.Publish(nil, randomBytes[:1000])))
		ends[i%len(ends)](c, p)
		_ = wait.For(r, c.closed) // the cause depends on how far the output got
		require.Zero(r, group.Len())
		p.ResetIfOpen()
	}
	r.awaitConnections(0)
	before.requireRestored(r)
	require.Zero(r, r.Engine.Stats().Queued)
}

func errorOf[T any](_ T, err error) error { return err }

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
