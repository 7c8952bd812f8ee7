package svc_test

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
)

// A loop that never runs again stands for a process that has exited.
func TestWhatANetConnReportsAsDoneNeedsNoLoop(t *testing.T) {
	each(t, func(r *rig) {
		for _, cfg := range []svc.ConnConfig{{}, {BufferSize: 1 << 20}} {
			n, p := r.netConn(cfg)
			r.awaitRounds(n.Conn())
			release := r.holdLoop(n.Conn())
			_, err := io.WriteString(n, "last words")
			require.NoError(r, errors.Join(err, n.Close()))
			if p.Expect("last words"); r.ServerTLS != nil {
				p.ExpectLast("") // close_notify; without TLS the exit itself sends end of file
			}
			release()
		}
	})
}

func TestLongWriteToANetConnReturnsOnlyWhenTheKernelHasItAll(t *testing.T) {
	each(t, func(r *rig) {
		for _, cfg := range []svc.ConnConfig{{}, {Framing: frame.LengthPrefix(4, binary.BigEndian)}} {
			n, p := r.netConn(cfg)
			want := string(flood)
			if cfg.Framing != nil {
				want = "\x00\x10\x00\x00" + want
			}
			held := make(chan func(), 1)
			go func() {
				written, err := n.Write(flood)
				assert.NoError(r, err)
				assert.Equal(r, len(flood), written)
				assert.Zero(r, n.Conn().Queued())
				held <- r.holdLoop(n.Conn())
			}()
			p.Expect(want)
			wait.For(r, held)()
		}
	})
}

func TestWriteThatMeetsItsDeadlineCountsOnlyWhatTheKernelHas(t *testing.T) {
	eachPlain(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{})
		require.NoError(r, n.SetWriteDeadline(time.Now().Add(brief)))
		written, err := n.Write(flood)
		require.ErrorIs(r, err, os.ErrDeadlineExceeded)
		release := r.holdLoop(n.Conn())
		p.Expect(string(flood[:written]))
		release()
		require.NoError(r, n.SetWriteDeadline(time.Time{}))
		_, err = io.WriteString(n, "more")
		require.NoError(r, errors.Join(err, n.Close()))
		p.ExpectLast("more")
	})
}

func TestNetConnMayBeClosedInACallback(t *testing.T) {
	each(t, func(r *rig) {
		closed := make(chan error, 1)
		p := r.Dial(r.listen(acceptor.Config{}, svc.NewNetHandler(func(n *svc.NetConn) { closed <- n.Close() })))
		require.NoError(r, wait.For(r, closed))
		p.ExpectLast("")
	})
}

func TestNetConnWritesKeepTheirOrderWithSends(t *testing.T) {
	each(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{})
		go func() {
			for rest := flood; len(rest) > 0; rest = rest[8<<10:] {
				_, err := n.Conn().Write(rest[:1<<10])
				_, err2 := n.Write(rest[1<<10 : 8<<10])
				assert.NoError(r, errors.Join(err, err2))
			}
			assert.NoError(r, n.Close())
		}()
		p.ExpectLast(string(flood))
	})
}
