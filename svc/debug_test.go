//go:build goacedebug

package svc_test

import (
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/sys/inject"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/svc"
)

func TestKeptMessageIsOverwrittenAndKeptWriterPanics(t *testing.T) {
	each(t, func(r *rig) {
		var kept []byte
		var writer *svc.Writer
		_, p := r.connectMessages(lines, new(probe), func(w *svc.Writer, msg []byte) error {
			if writer != nil {
				assert.Equal(r, strings.Repeat("\xdb", 5), string(kept))
				for _, use := range []func(){
					func() { writer.Conn() },
					func() { writer.AvailableBuffer() },
					func() { _ = writer.Send(nil) },
					func() { _, _ = writer.Write(msg) },
					func() { _, _ = writer.WriteString("late") },
				} {
					assert.PanicsWithValue(r, "svc: Writer used after HandleMessage returned", use)
				}
			}
			kept, writer = msg, w
			return w.Send(msg)
		})
		enginetest.RoundTrip(r, p, "first\nsecond\n")
	})
}

// eachCountingWrites is each with one loop and no other test running, as the count
// is for the whole process.
func eachCountingWrites(t *testing.T, test func(r *rig, writes *atomic.Int32)) {
	t.Helper()
	var writes atomic.Int32
	defer inject.Install(func(_ int, d inject.Direction, n int) (int, syscall.Errno) {
		if d == inject.Write {
			writes.Add(1)
		}
		return n, 0
	})()
	enginetest.EachWith(t, svc.Config{Loops: 1}, func(t *testing.T, e *svc.Engine) {
		r := newRig(t, e)
		test(r, &writes)
		r.Rig = r.WithTLS()
		test(r, &writes)
	})
}

func TestRepliesToOneReadLeaveInOneWrite(t *testing.T) {
	eachCountingWrites(t, func(r *rig, writes *atomic.Int32) {
		c, p := r.connectMessages(lines, new(probe), (*svc.Writer).Send)
		r.awaitRounds(c)
		writes.Store(0)
		enginetest.RoundTrip(r, p, strings.Repeat("line\n", 100))
		assert.EqualValues(r, 1, writes.Load())
	})
}

func TestBurstLeavesInOneWriteForEachMember(t *testing.T) {
	eachCountingWrites(t, func(r *rig, writes *atomic.Int32) {
		g := svc.NewGroup(svc.GroupConfig{})
		members := r.members(g, lines, 4)
		r.awaitRounds(members[0].conn)
		release := r.holdLoop(members[0].conn)
		writes.Store(0)
		for range 200 {
			require.NoError(r, g.Publish(nil, []byte("burst")))
		}
		release()
		for _, m := range members {
			m.Expect(strings.Repeat("burst\n", 200))
		}
		assert.EqualValues(r, len(members), writes.Load())
	})
}
