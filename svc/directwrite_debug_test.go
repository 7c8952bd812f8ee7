//go:build goacedebug

package svc_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/sys/inject"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// eachWithFaultyWrites is each with no other test running, and with writes that often
// come up short or find no room or no memory.
func eachWithFaultyWrites(t *testing.T, test func(r *rig)) {
	t.Helper()
	defer inject.Install(func(_ int, d inject.Direction, n int) (int, syscall.Errno) {
		switch fault := rand.N(16); {
		case d != inject.Write || fault > 6:
			return n, 0
		case fault == 0:
			return 0, syscall.ENOMEM
		case fault == 1:
			return 0, syscall.EAGAIN
		}
		return 1 + rand.N(n), 0
	})()
	enginetest.EachWith(t, svc.Config{Loops: 1}, func(t *testing.T, e *svc.Engine) {
		r := newRig(t, e)
		test(r)
		r.Rig = r.WithTLS()
		test(r)
	})
}

// writeSome sends the start of p in one of the ways that a NetConn allows, and returns the rest.
func writeSome(n *svc.NetConn, g *svc.Group, p []byte) ([]byte, error) {
	part := p[:min(len(p), 1+rand.N(1<<rand.N(17)))]
	switch rand.N(10) {
	case 0:
		return p[len(part):], n.Conn().Send(msgblock.Copy(part))
	case 1:
		return p[len(part):], n.Conn().SendFile(bytes.NewReader(part), 0, int64(len(part)), nil)
	case 2:
		return p[len(part):], g.Publish(nil, part)
	}
	_ = n.SetWriteDeadline(time.Now().Add(rand.N(2 * time.Millisecond))) // if it fails, so does Write
	written, err := n.Write(part)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = nil
	}
	return p[written:], err
}

func TestDirectWritesKeepTheirOrderThroughFaults(t *testing.T) {
	testenv.SkipIfShort(t, "each lack of memory costs a pause")
	eachWithFaultyWrites(t, func(r *rig) {
		n, p := r.netConn(svc.ConnConfig{HighWater: 2 * len(flood)})
		g := svc.NewGroup(svc.GroupConfig{})
		require.NoError(r, g.Join(n.Conn()))
		done := make(chan error, 1)
		go func() {
			var err error
			for rest := flood; len(rest) > 0 && err == nil; {
				rest, err = writeSome(n, g, rest)
			}
			done <- errors.Join(err, n.Close())
		}()
		p.ExpectLast(string(flood))
		assert.NoError(r, wait.For(r, done))
	})
}

func TestDirectWritesEndWithTheirConnection(t *testing.T) {
	testenv.SkipIfShort(t, "it needs many connections")
	eachWithFaultyWrites(t, func(r *rig) {
		for i := range 20 {
			n, p := r.netConn(svc.ConnConfig{HighWater: 2 * len(flood)})
			g := svc.NewGroup(svc.GroupConfig{})
			require.NoError(r, g.Join(n.Conn()))
			done := make(chan error, 1)
			go func() {
				var err error
				for rest := flood; len(rest) > 0 && err == nil; {
					rest, err = writeSome(n, g, rest)
					n.Conn().Congested() // which may use the descriptor too
				}
				done <- err
			}()
			before := rand.N(50_000)
			p.Expect(string(flood[:before]))
			switch i % 4 {
			case 0:
				n.Conn().Abort()
			case 1:
				go func() { _ = n.Close() }()
			case 2:
				go func() { _ = n.CloseWrite() }()
			default:
				p.Reset()
			}
			got, err := io.ReadAll(p)
			require.NotErrorIs(r, err, os.ErrDeadlineExceeded)
			require.True(r, bytes.HasPrefix(flood[before:], got), "the peer got other bytes than were written")
			_ = wait.For(r, done) // it may have written all before the end
		}
	})
}
