package svc_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

const (
	lagLimit = 64 << 10
	// mostQueued allows for HighWater, lagLimit and a few bursts.
	mostQueued = 256 << 10
	// bursts of burstLength lines are more than the kernel and such a queue hold.
	bursts, burstLength = 64, 16
)

var soonCongested = svc.ConnConfig{Framing: lines.Framing, HighWater: 16 << 10}

// line returns 1,000 bytes that begin with i.
func line(i int) string { return fmt.Sprintf("%06d%s", i, letters[i:i+994]) }

// feed publishes the bursts at the pace of a member that reads, and checks that the
// queue of one that does not stays bounded.
func (r *rig) feed(g *svc.Group, reading, stalled subscriber) {
	r.Helper()
	ctx := wait.Context(r)
	for burst := range bursts {
		var want strings.Builder
		for i := range burstLength {
			text := line(burst*burstLength + i)
			require.NoError(r, g.PublishWait(ctx, []byte(text)))
			want.WriteString(text + "\n")
		}
		reading.Expect(want.String())
		r.awaitRounds(reading.conn)
		require.Less(r, stalled.conn.Queued(), int64(mostQueued))
	}
}

func TestCloseSlowResetsOnlyTheStalledMember(t *testing.T) {
	eachOnOneLoop(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{LagLimit: lagLimit})
		reading, stalled := r.member(g, soonCongested), r.member(g, soonCongested)
		r.feed(g, reading, stalled)
		require.ErrorIs(r, stalled.handler.cause(), svc.ErrSlowMember)
		assert.GreaterOrEqual(r, stalled.conn.Queued(), int64(lagLimit), "it was closed early")
		stalled.ExpectReset()
		assert.Equal(r, svc.GroupStats{Closed: 1}, g.Stats())
		assert.Equal(r, 1, g.Len())
	})
}

// eachOnOneLoop is each with an engine of one loop.
func eachOnOneLoop(t *testing.T, test func(r *rig)) {
	t.Helper()
	eachPlainWith(t, svc.Config{Loops: 1}, func(r *rig) {
		test(r)
		r.Rig = r.WithTLS()
		test(r)
	})
}

func TestDropForSlowLeavesOutWholeMessagesAndCountsThem(t *testing.T) {
	eachOnOneLoop(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{Policy: svc.DropForSlow, LagLimit: lagLimit})
		reading, stalled := r.member(g, soonCongested), r.member(g, soonCongested)
		r.feed(g, reading, stalled)
		r.send(stalled.conn, "a send is never dropped")
		got, last, scanner := 0, -1, bufio.NewScanner(stalled)
		for ; scanner.Scan() && scanner.Text() != "a send is never dropped"; got++ {
			i, err := strconv.Atoi(scanner.Text()[:6])
			require.NoError(r, err)
			require.Greater(r, i, last)
			require.Equal(r, line(i), scanner.Text())
			last = i
		}
		require.NoError(r, scanner.Err())
		require.Less(r, got, bursts*burstLength)
		r.awaitRounds(stalled.conn)
		r.publish(g, "caught up")
		stalled.Expect("caught up\n")
		assert.Equal(r, svc.GroupStats{Dropped: int64(bursts*burstLength - got)}, g.Stats())
	})
}

func TestMemberBehindAFileThatNeverComesIsSlow(t *testing.T) {
	eachPlainWith(t, svc.Config{Loops: 1}, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{LagLimit: lagLimit})
		reading, stalled := r.member(g, soonCongested), r.member(g, soonCongested)
		proceed := make(chan struct{})
		defer close(proceed)
		require.NoError(r, stalled.conn.SendFile(readerAtFunc(func(p []byte, _ int64) (int, error) {
			<-proceed
			return len(p), nil
		}), 0, 1, nil))
		r.feed(g, reading, stalled)
		assert.ErrorIs(r, stalled.handler.cause(), svc.ErrSlowMember)
	})
}

// stall fills m's socket and queue through g, and returns what m will read.
func (r *rig) stall(g *svc.Group, m subscriber) string {
	r.Helper()
	require.NoError(r, g.Publish(nil, letters))
	wait.Until(r, m.conn.Congested)
	r.awaitRounds(m.conn)
	return string(letters) + "\n"
}

func TestPauseForSlowPausesThePublishingConnectionAndLosesNothing(t *testing.T) {
	each(t, func(r *rig) {
		const count = 2000
		g := svc.NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow, LagLimit: 1})
		m := r.member(g, soonCongested)
		ahead := r.stall(g, m)
		var handled atomic.Int32
		c, p := r.connectMessages(lines, new(probe), func(w *svc.Writer, msg []byte) error {
			handled.Add(1)
			assert.Less(r, m.conn.Queued(), int64(len(ahead)+2*mostQueued))
			return g.Publish(w.Conn(), msg)
		})
		var input bytes.Buffer
		for i := range count {
			input.WriteString(line(i) + "\n")
		}
		p.SendLastInBackground(input.Bytes())
		wait.Until(r, func() bool { return handled.Load() > 0 })
		r.awaitRounds(c)
		require.EqualValues(r, 1, handled.Load())
		m.Expect(ahead + input.String())
		assert.Zero(r, g.Stats())
	})
}

func TestPublishWaitWaitsUntilTheStalledMemberReadsLeavesOrCloses(t *testing.T) {
	each(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow})
		for _, relieve := range []func(m subscriber, ahead string){
			func(m subscriber, ahead string) { m.Expect(ahead + "waited\n") },
			func(m subscriber, _ string) { g.Leave(m.conn) },
			func(m subscriber, _ string) { m.Reset() },
		} {
			m := r.member(g, soonCongested)
			ahead := r.stall(g, m)
			ctx, cancel := context.WithCancel(r.Context())
			cancel()
			require.ErrorIs(r, g.PublishWait(ctx, []byte("given up")), context.Canceled)
			result := make(chan error, 1)
			go func() { result <- g.PublishWait(r.Context(), []byte("waited")) }()
			r.awaitRounds(m.conn)
			require.Empty(r, result)
			relieve(m, ahead)
			require.NoError(r, wait.For(r, result))
			g.Leave(m.conn)
		}
	})
}

func TestMemberThatKeepsUpSurvivesABlockedLoopAndAHugeBurst(t *testing.T) {
	testenv.SkipIfShort(t, "its burst must be huge")
	each(t, func(r *rig) {
		for _, policy := range []svc.SlowPolicy{svc.CloseSlow, svc.DropForSlow} {
			g := svc.NewGroup(svc.GroupConfig{Policy: policy, LagLimit: 4 << 10})
			m := r.member(g, soonCongested)
			for range 2 {
				var want strings.Builder
				release := r.holdLoop(m.conn)
				for i := range 1000 {
					r.publish(g, line(i))
					want.WriteString(line(i) + "\n")
				}
				release()
				r.awaitRounds(m.conn) // which fills the socket
				r.publish(g, "behind the burst")
				r.awaitRounds(m.conn)
				m.Expect(want.String() + "behind the burst\n")
				r.awaitRounds(m.conn)
			}
			assert.Zero(r, g.Stats())
		}
	})
}

func TestBlockedLoopPausesAPublisherWhateverThePolicy(t *testing.T) {
	eachPlain(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{})
		m, h := r.member(g, lines), new(probe)
		from, p := r.connect(lines, h)
		require.NotSame(r, m.conn.Loop(), from.Loop())
		release := r.holdLoop(m.conn)
		require.NoError(r, g.Publish(from, letters[:256<<10]))
		p.Send("waits\n")
		r.awaitRounds(from)
		require.Empty(r, h.inputs)
		release()
		m.Expect(string(letters[:256<<10]) + "\n")
		h.Expect("waits")
	})
}

// This is not parallel, and uses one back end, as each backlog takes 32 MiB and more.
func TestPublisherThatCannotBePausedMeetsTheSendLimit(t *testing.T) {
	r := newRig(t, enginetest.Start(t, svc.Config{}))
	for _, policy := range []svc.SlowPolicy{svc.CloseSlow, svc.PauseForSlow} {
		g := svc.NewGroup(svc.GroupConfig{Policy: policy})
		m := r.member(g, svc.ConnConfig{})
		release, accepted := func() {}, int64(0)
		if policy == svc.CloseSlow { // the backlog is the loop's, and otherwise the member's
			release = r.holdLoop(m.conn)
		}
		for ; accepted < 40; accepted++ {
			if err := g.Publish(nil, flood); err != nil {
				require.ErrorIs(t, err, svc.ErrSendLimit)
				break
			}
			if policy == svc.PauseForSlow {
				r.awaitRounds(m.conn)
			}
		}
		assert.InDelta(t, 32.5, accepted, 0.5)
		release()
		_, err := io.CopyN(io.Discard, m, accepted*int64(len(flood)))
		require.NoError(t, errors.Join(err, g.PublishWait(wait.Context(t), []byte("room")), m.conn.Close()))
		m.ExpectLast("room")
	}
}
