package svc_test

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/hook"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// eachNetConn runs test with every kind of net.Conn that can be taken over.
func eachNetConn(t *testing.T, test func(r *rig, conn net.Conn, p *peer)) {
	each(t, func(r *rig) {
		conn, p := r.standardConn()
		test(r, conn, p)
		conn, p = r.netConn(svc.ConnConfig{HighWater: 4 << 10})
		test(r, conn, p)
		if r.ServerTLS != nil {
			opened := make(chan *tls.Conn, 1)
			h := hook.Of(new(svc.Service)).NewTLSConnHandler(func(c *tls.Conn) { opened <- c })
			p = r.Dial(r.listen(acceptor.Config{}, h))
			test(r, wait.For(r, opened), p)
		}
	})
}

func (r *rig) adoptConn(conn net.Conn, h svc.Handler, unread []byte) error {
	service, err := svc.NewService(r.Engine, svc.ServiceConfig{NewHandler: func() svc.Handler { return nil }})
	require.NoError(r, err)
	return service.AdoptConn(conn, h, unread)
}

func TestHandlerGetsAllThatFollowsABlockingLogin(t *testing.T) {
	eachNetConn(t, func(r *rig, conn net.Conn, p *peer) {
		rest := string(letters[:100<<10])
		p.SendLastInBackground([]byte("login\n" + rest))
		reader := bufio.NewReader(conn)
		line, err := reader.ReadString('\n')
		require.NoError(r, err)
		_, err = io.WriteString(conn, line)
		require.NoError(r, err)
		unread, _ := reader.Peek(reader.Buffered())

		h := r.watch(echoing())
		require.NoError(r, r.adoptConn(conn, h, unread))
		p.ExpectLast("login\n" + rest)
		require.NoError(r, h.cause())
		assert.Equal(r, r.ServerTLS != nil, wait.For(r, h.opened).TLS() != nil)
	})
}

func TestServedNetConnIsClosedButItsConnectionIsNot(t *testing.T) {
	each(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{})
		p.Send("o\nthree\n")
		require.NoError(r, p.CloseWrite())
		h := r.watch(&probe{open: func(c *svc.Conn) error { c.SetFraming(frame.LF()); return nil }})
		require.NoError(r, n.Serve(h, []byte("one\ntw")))
		_, err := n.Write([]byte("late"))
		require.ErrorIs(r, err, net.ErrClosed)
		require.ErrorIs(r, n.Close(), net.ErrClosed)
		require.ErrorIs(r, n.Serve(h, nil), svc.ErrClosed)
		for _, want := range []string{"one", "two", "three"} {
			assert.Equal(r, want, wait.For(r, h.inputs))
		}
		require.NoError(r, h.cause())
		p.ExpectLast("")
	})
}

func TestHandlerThatTakesOverDuringAShutdownHearsOfIt(t *testing.T) {
	each(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{})
		r.drain()
		require.NoError(r, n.Serve(r.watch(new(probe)), nil))
		p.ExpectLast("")
		assert.NoError(r, r.Engine.Wait(wait.Context(r)))
	})
}

func TestAdoptConnLeavesWhatItRefusesUsable(t *testing.T) {
	eachPlain(t, func(r *rig) {
		conn, p := r.standardConn()
		require.ErrorContains(r, r.adoptConn(struct{ net.Conn }{conn}, new(probe), nil), "is not a socket")
		require.ErrorContains(r, r.adoptConn(tls.Server(conn, new(tls.Config)), new(probe), nil), "handshake is not over")
		r.Engine.Drain()
		require.ErrorIs(r, r.adoptConn(conn, new(probe), nil), svc.ErrStopped)
		r.Peer(conn).Send("still mine")
		p.Expect("still mine")
	})
}

// holdLoopOf keeps c's loop in a callback until release is called.
func (r *rig) holdLoopOf(c *svc.Conn) (release func()) {
	held, released := make(chan struct{}), make(chan struct{})
	require.NoError(r, c.Loop().Post(func() { close(held); <-released }))
	wait.For(r, held)
	return func() { close(released) }
}

func TestServeWorksWithTheSendQueueAtItsLimit(t *testing.T) {
	each(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{HighWater: 4 << 10, SendLimit: 8 << 10})
		release, queued := r.holdLoopOf(n.Conn()), letters[:16<<10]
		assert.NoError(r, n.Conn().Send(msgblock.Copy(queued)))
		err := n.Serve(r.watch(echoing()), []byte("unread"))
		release()
		require.NoError(r, err)
		p.Expect(string(queued) + "unread")
	})
}

func TestFramingSetRightAfterServeAppliesToAllTheInput(t *testing.T) {
	each(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{})
		h, release := r.watch(new(probe)), r.holdLoopOf(n.Conn())
		assert.NoError(r, n.Serve(h, []byte("one\ntw")))
		n.Conn().SetFraming(frame.LF())
		p.Send("o\nthree\n")
		release()
		for _, want := range []string{"one", "two", "three"} {
			require.Equal(r, want, wait.For(r, h.inputs))
		}
	})
}

func TestHandlerGetsWhatWasBufferedThoughNothingFollows(t *testing.T) {
	eachNetConn(t, func(r *rig, conn net.Conn, p *peer) {
		p.Send("xbuffered")
		_, err := conn.Read(make([]byte, 1))
		require.NoError(r, err)
		require.NoError(r, r.adoptConn(conn, r.watch(echoing()), nil))
		p.Expect("buffered")
	})
}
