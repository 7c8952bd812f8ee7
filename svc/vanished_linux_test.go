package svc_test

import (
	"errors"
	"io"
	"os"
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

// writeWhile writes p once, and again while more says so. It reports false if the socket fills
// first, as it can when the kernel's overhead for many small segments takes up the room.
func (r *rig) writeWhile(n *svc.NetConn, p []byte, more func() bool) bool {
	for again := true; again; again = more() {
		require.NoError(r, n.SetWriteDeadline(time.Now().Add(time.Second)))
		_, err := n.Write(p)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return false
		}
		require.NoError(r, err)
	}
	return true
}

func TestRoomThatANetConnHasUsedDoesNotExcuseABurst(t *testing.T) {
	eachPlain(t, func(r *rig) {
		const burst = 16 << 10
		// A delayed acknowledgement can give the room back before the burst. The connection is
		// then rightly not congested, so the test begins again.
		for attempts := 20; ; attempts-- {
			n, _ := r.netConn(svc.ConnConfig{HighWater: burst})
			c := n.Conn()
			hasRoom := func() (has bool) {
				require.NoError(r, c.Control(func(fd int) error { has = sock.SendRoom(fd) >= burst/2; return nil }))
				return has
			}
			sendBurst := func() (congested, roomAfter bool) {
				defer r.holdLoop(c)()
				require.NoError(r, c.Send(msgblock.Copy(flood[:burst])))
				return c.Congested(), hasRoom()
			}
			congested, _ := sendBurst()
			require.False(r, congested)
			r.awaitRounds(c)
			if !r.writeWhile(n, flood[:burst/4], hasRoom) && attempts > 1 {
				continue
			}
			if congested, roomAfter := sendBurst(); congested || !roomAfter || attempts == 1 {
				assert.True(r, congested)
				return
			}
		}
	})
}
