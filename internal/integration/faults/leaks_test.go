package faults

import (
	"errors"
	"net"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestLeaks(t *testing.T) {
	t.Run("sends raced against a close", func(t *testing.T) { eachTransport(t, svc.Config{}, raceSends) })
	t.Run("short Unix connections", func(t *testing.T) { eachBackend(t, svc.Config{}, churnUnix) })
	t.Run("ends in mid-output", func(t *testing.T) { allRoutes.eachBackend(t, svc.Config{}, endMidOutput) })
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
