package proactor_test

import (
	"io"
	"net"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestAcceptMeetsConnect(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		listener, addr := r.listener()
		accept, connect := r.do(listener.Accept, nil), r.connect(enginetest.Loopback, addr)
		accept.ok()
		connect.ok()
		assert.Nil(t, connect.Handle)
		assert.Equal(t, addr, connect.Peer)
		assert.Equal(t, sock.LocalAddr(connect.Conn.FD()), accept.Peer)
		for _, h := range []*proactor.Handle{listener, accept.Conn, connect.Conn} {
			assertNotInherited(t, h.FD())
		}
		r.do(connect.Conn.Write, text("hi"))
		assert.Equal(t, "hi", r.do(accept.Conn.ReadFull, msgblock.New(2)).ok())
	})
}

func TestSilentPeerHoldsUpNoLaterAccept(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		listener, addr := r.listener()
		first, second := r.do(listener.Accept, msgblock.New(16)), r.do(listener.Accept, msgblock.New(16))
		silent, talker := enginetest.Dial(t, addr), enginetest.Dial(t, addr)
		put(t, talker, "hello")
		assert.Equal(t, "hello", second.ok())
		assert.Equal(t, addrOf(t, talker.LocalAddr()), second.Peer)
		assert.Zero(t, first.completions)

		require.NoError(t, listener.Close())
		assert.Nil(t, first.fails(proactor.ErrHandleClosed).Conn)
		expectEOF(t, silent)
	})
}

func TestPeerLeavesBeforeTheFirstRead(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		listener, addr := r.listener()
		peer := enginetest.Dial(t, addr)
		require.NoError(t, peer.CloseWrite())
		assert.Nil(t, r.do(listener.Accept, msgblock.New(1)).fails(io.EOF).Conn)
		expectEOF(t, peer)
	})
}

func TestAcceptThatNobodyHearsOfClosesItsConnection(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		listener, addr := r.listener()
		_, err := listener.Accept(nil, proactor.Request{})
		require.NoError(t, err)
		r.background()
		expectEOF(t, enginetest.Dial(t, addr))
	})
}

func TestResetOnCloseCanBeSetAndTakenBack(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		for reset, want := range map[bool]error{true: testenv.NetReset, false: io.EOF} {
			h, peer := r.tcp()
			require.NoError(t, h.SetResetOnClose(!reset))
			require.NoError(t, h.SetResetOnClose(reset))
			require.NoError(t, h.Close())
			r.settle()
			_, err := neterr.Reader(peer).Read(make([]byte, 1))
			assert.ErrorIs(t, err, want)
			assert.ErrorIs(t, h.SetResetOnClose(reset), proactor.ErrHandleClosed)
		}
		pipe, _ := r.pipe()
		assert.ErrorIs(t, pipe.SetResetOnClose(true), errNotSocket())
	})
}

func TestConnectRefused(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		// An established connection's port is taken, and nobody listens on it.
		_, peer := r.tcp()
		addr := addrOf(t, peer.LocalAddr())
		before := leakcheck.Descriptors()
		connect := r.connect(inetaddr.Addr{}, addr).fails(syscall.ECONNREFUSED)
		assert.ErrorContains(t, connect.Err, "connect to "+addr.String())
		assert.Nil(t, connect.Conn)

		_, taken := listen(t)
		_, err := r.Connect(taken, addr, proactor.Request{})
		assert.ErrorIs(t, err, syscall.EADDRINUSE)
		assert.LessOrEqual(t, len(leakcheck.Descriptors()), len(before)+1)
	})
}

func (r *rig) udp(local string) (*proactor.Handle, inetaddr.Addr) {
	conn, err := net.ListenUDP("udp", inetaddr.MustParse(local).UDPAddr())
	if err != nil {
		testenv.Missing(r.t, err.Error())
	}
	return r.adopt(conn), addrOf(r.t, conn.LocalAddr())
}

func TestDatagramsKeepTheirBoundsAndSenders(t *testing.T) {
	for _, local := range []string{"127.0.0.1:0", "[::1]:0"} {
		t.Run(local, func(t *testing.T) {
			each(t, func(t *testing.T, r *rig) {
				a, from := r.udp(local)
				b, to := r.udp(local)
				send := func(message *msgblock.Block) *call {
					c := r.call()
					return c.started(a.WriteDatagram(message, to, c.request()))
				}
				for _, size := range []int{5, 0, 3000, 3001, 1} {
					read := r.do(b.ReadDatagram, emptyViews(3, 1000))
					r.settle()
					message := noise(size)
					write := send(chain(text(""), singleBytes(message)))
					write.ok()
					assert.EqualValues(t, size, write.Moved)
					sameBytes(t, message[:min(size, 3000)], []byte(read.ok()))
					assert.Equal(t, size > 3000, read.Truncated)
					assert.Equal(t, from, read.Peer)
				}
				assert.Len(t, send(msgblock.Wrap(noise(70000))).fails(syscall.EMSGSIZE).data, 70000)
			})
		})
	}
}

func TestDatagramToTheConnectedPeer(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		server, addr := r.udp("127.0.0.1:0")
		conn, err := net.DialUDP("udp", nil, addr.UDPAddr())
		require.NoError(t, err)
		_, err = r.adopt(conn).WriteDatagram(text("ping"), inetaddr.Addr{}, proactor.Request{})
		require.NoError(t, err)
		assert.Equal(t, "ping", r.do(server.ReadDatagram, msgblock.New(9)).ok())
	})
}
