package svc_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestBudgetClosesTheLargestOfAllLoops(t *testing.T) {
	t.Parallel()
	enginetest.EachTransport(t, svc.Config{Loops: 2, MemoryBudget: 4 << 20}, func(shared enginetest.Rig) {
		r := &rig{shared}
		hoarder := new(probe)
		large, _ := r.connect(svc.ConnConfig{}, hoarder)
		small, p := r.connect(svc.ConnConfig{}, echoing())
		for range 4 {
			r.congest(large)
		}
		wait.Until(r, func() bool { return r.Engine.Stats().MemoryUsed > 3<<20 })
		require.NoError(r, small.Send(msgblock.Copy(flood)))
		require.ErrorIs(r, hoarder.cause(), svc.ErrMemoryBudget)
		p.Expect(string(flood))
		enginetest.RoundTrip(r, p, "still served")
		wait.Until(r, func() bool { return r.Engine.Stats().MemoryUsed == 0 })
	})
}

func TestBudgetSparesTheHealthyMembersOfALargeGroup(t *testing.T) {
	eachPlainWith(t, svc.Config{MemoryBudget: 64 << 10}, func(r *rig) {
		room, message := svc.NewGroup(svc.GroupConfig{}), flood[:8<<10]
		var peers []*peer
		for range 40 {
			_, p := r.connect(svc.ConnConfig{}, &probe{open: room.Join})
			peers = append(peers, p)
		}
		wait.Until(r, func() bool { return room.Len() == len(peers) })
		require.NoError(r, room.Publish(nil, message))
		for _, p := range peers {
			p.Expect(string(message))
		}
		assert.Zero(r, r.Engine.Stats().Closes.Memory)
	})
}

func TestFrameTimeoutCoversATLSRecord(t *testing.T) {
	eachTLS(t, func(r *rig) {
		h := echoing()
		_, p := r.connect(svc.ConnConfig{FrameTimeout: brief}, h)
		_, err := p.TCP.Write([]byte("\x17\x03\x03\x40\x00the start of 16 KiB"))
		require.NoError(r, err)
		assert.ErrorIs(r, h.cause(), svc.ErrFrameTimeout)
	})
}

func TestWholeTLSRecordsLeaveNoFrameTimeout(t *testing.T) {
	eachTLS(t, func(r *rig) {
		const limit = 15 * brief
		c, p := r.connect(svc.ConnConfig{FrameTimeout: limit}, echoing())
		enginetest.RoundTrip(r, p, string(flood[:40<<10]))
		wait.Until(r, func() bool { return c.Stats().Idle > 2*limit })
		enginetest.RoundTrip(r, p, "still served")
	})
}
