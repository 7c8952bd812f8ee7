package svc_test

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// vanish has the kernel drop all that comes for the peer, so that it acknowledges nothing.
func (r *rig) vanish(p *peer) {
	r.Helper()
	raw, err := p.TCP.SyscallConn()
	require.NoError(r, err)
	dropAll := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
	require.NoError(r, raw.Control(func(fd uintptr) {
		assert.NoError(r, unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &dropAll))
	}))
}

func TestVanishedPeerTimesOutAlthoughTheSocketNeverFills(t *testing.T) {
	// The limit is longer than a delayed acknowledgement.
	const limit, beat = 120 * time.Millisecond, 5 * time.Millisecond
	for cause, cfg := range map[error]svc.ConnConfig{svc.ErrWriteTimeout: {WriteTimeout: limit}, svc.ErrIdleTimeout: {IdleTimeout: limit}} {
		t.Run(cause.Error(), func(t *testing.T) {
			each(t, func(r *rig) {
				h := &probe{open: func(c *svc.Conn) error {
					_, err := c.Schedule(0, beat, func() error { return c.Send(msgblock.CopyString(".")) })
					return err
				}}
				_, p := r.connect(cfg, h)
				if !testing.Short() {
					_, err := io.CopyN(io.Discard, p, int64(2*limit/beat))
					require.NoError(r, err, "a peer that takes its bytes was dropped")
				}
				r.vanish(p)
				assert.ErrorIs(r, h.cause(), cause)
			})
		})
	}
}

func TestVanishedPeerOfANetConnMeetsWriteTimeoutAfterOneWrite(t *testing.T) {
	each(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{WriteTimeout: 3 * brief})
		r.vanish(p)
		_, err := io.WriteString(n, "hello?")
		require.NoError(r, err)
		_, err = n.Read(make([]byte, 1))
		assert.ErrorIs(r, err, svc.ErrWriteTimeout)
	})
}

func TestBurstThatWaitsOnlyForTheLoopIsNoCongestion(t *testing.T) {
	each(t, func(r *rig) {
		const line = 1 << 10
		drain, drained := notifier()
		c, p := r.connect(svc.ConnConfig{HighWater: 8 * line}, &probe{drain: drain})
		release, sent := r.holdLoop(c), 0
		for ; !c.Congested(); sent += line {
			require.NoError(r, c.Send(msgblock.Copy(flood[sent:sent+line])))
		}
		assert.Greater(r, sent, 64*line, "the socket had room for more")
		assert.Less(r, sent, 256*line, "the socket had no room for so much")
		release()
		p.Expect(string(flood[:sent]))
		wait.For(r, drained)
		assert.False(r, c.Congested())
	})
}

func TestRoomThatANetConnHasUsedDoesNotExcuseABurst(t *testing.T) {
	eachPlain(t, func(r *rig) {
		const burst = 16 << 10
		n, _ := r.netConn(svc.ConnConfig{HighWater: burst})
		c := n.Conn()
		congestedByBurst := func() bool {
			defer r.holdLoop(c)()
			require.NoError(r, c.Send(msgblock.Copy(flood[:burst])))
			return c.Congested()
		}
		require.False(r, congestedByBurst())
		r.awaitRounds(c)
		for room := burst; room >= burst/2; {
			_, err := n.Write(flood[:burst/4])
			require.NoError(r, err)
			require.NoError(r, c.Control(func(fd int) error { room = sock.SendRoom(fd); return nil }))
		}
		assert.True(r, congestedByBurst())
	})
}
