package svc_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// A subscriber is both ends of a connection in a group.
type subscriber struct {
	*peer
	conn    *svc.Conn
	handler *probe
}

func (r *rig) member(g *svc.Group, cfg svc.ConnConfig) subscriber {
	r.Helper()
	h := new(probe)
	c, p := r.connect(cfg, h)
	require.NoError(r, g.Join(c))
	return subscriber{p, c, h}
}

func (r *rig) members(g *svc.Group, cfg svc.ConnConfig, n int) (all []subscriber) {
	r.Helper()
	for range n {
		all = append(all, r.member(g, cfg))
	}
	return all
}

func (r *rig) publish(g *svc.Group, text string) {
	r.Helper()
	require.NoError(r, g.Publish(nil, []byte(text)))
}

func TestGroupFramesACopyForEachMemberOnAnyLoopWithOrWithoutTLS(t *testing.T) {
	eachPlain(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{})
		r.publish(g, "to nobody")
		long := string(letters[:0x1400])
		want := map[subscriber]string{}
		loops := map[*svc.Loop]bool{}
		for range 2 {
			for format, wire := range map[*frame.Format]string{
				nil:                        "hi" + long,
				lines.Framing:              "hi\n\n" + long + "\n",
				frame.LengthPrefix(2, nil): "\x00\x02hi\x00\x00\x14\x00" + long,
			} {
				for _, m := range r.members(g, svc.ConnConfig{Framing: format}, 2) {
					want[m], loops[m.conn.Loop()] = wire, true
				}
			}
			r.Rig = r.WithTLS()
		}
		require.Len(r, loops, 2)
		require.Equal(r, 12, g.Len())
		for _, text := range []string{"hi", "", long} {
			msg := []byte(text)
			require.NoError(r, g.Publish(nil, msg))
			clear(msg)
		}
		for m, wire := range want {
			m.Expect(wire)
			require.NoError(r, m.conn.Close())
			m.ExpectLast("")
		}
	})
}

func TestMemberGetsExactlyWhatIsPublishedBetweenJoinAndItsEnd(t *testing.T) {
	each(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{})
		r.members(g, lines, 2) // so that each loop has the messages in any case
		leave := func(c *svc.Conn) error {
			g.Leave(c)
			g.Leave(c)
			return nil
		}
		for _, end := range []func(*svc.Conn) error{leave, (*svc.Conn).Close, (*svc.Conn).CloseWrite} {
			c, p := r.connect(lines, new(probe))
			release := r.holdLoop(c)
			r.publish(g, "before")
			require.NoError(r, g.Join(c))
			r.publish(g, "one")
			require.NoError(r, g.Join(c))
			require.Equal(r, 3, g.Len())
			r.publish(g, "two")
			require.NoError(r, end(c))
			r.publish(g, "after")
			release()
			wait.Until(r, func() bool { return g.Len() == 2 })
			r.awaitRounds(c)
			require.NoError(r, c.Close())
			p.ExpectLast("one\ntwo\n")
			assert.ErrorIs(r, g.Join(c), svc.ErrClosed)
			assert.Equal(r, 2, g.Len())
		}
	})
}

func TestLastMemberMayLeaveAndJoinAgainWithinARound(t *testing.T) {
	eachPlain(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{})
		m := r.member(g, lines)
		release := r.holdLoop(m.conn)
		r.publish(g, "one")
		g.Leave(m.conn)
		r.publish(g, "missed")
		require.NoError(r, g.Join(m.conn))
		r.publish(g, "two")
		release()
		m.Expect("one\ntwo\n")
	})
}

func TestMemberHasLeftEveryGroupByHandleClose(t *testing.T) {
	eachPlain(t, func(r *rig) {
		one, other := svc.NewGroup(svc.GroupConfig{}), svc.NewGroup(svc.GroupConfig{})
		for _, end := range []func(*peer){(*peer).Reset, (*peer).HalfClose} {
			h := &probe{
				open:  func(c *svc.Conn) error { return errors.Join(one.Join(c), other.Join(c)) },
				close: func(*svc.Conn) { assert.Zero(r, one.Len()+other.Len()) },
			}
			_, p := r.connect(lines, h)
			require.Equal(r, 2, one.Len()+other.Len())
			end(p)
			_ = h.cause()
		}
	})
}

func TestGroupRefusesImpossibleArguments(t *testing.T) {
	assert.Panics(t, func() { svc.NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow + 1}) })
	assert.Panics(t, func() { svc.NewGroup(svc.GroupConfig{LagLimit: -1}) })
	g := svc.NewGroup(svc.GroupConfig{})
	assert.ErrorContains(t, g.Join(nil), "nil")
	g.Leave(nil)
	assert.Zero(t, g.Len())
}

func TestMembersComeAndGoFromManyGoroutines(t *testing.T) {
	eachPlain(t, func(r *rig) {
		const visits = 200
		g := svc.NewGroup(svc.GroupConfig{})
		members := r.members(g, lines, 4)
		var all sync.WaitGroup
		for id, m := range members {
			all.Go(func() {
				for visit := range visits {
					assert.NoError(r, g.Join(m.conn))
					assert.NoError(r, g.Publish(nil, fmt.Appendf(nil, "%d in %d", id, visit)))
					assert.InDelta(r, 2.5, g.Len(), 1.5)
					g.Leave(m.conn)
					assert.NoError(r, g.Publish(nil, fmt.Appendf(nil, "%d out %d", id, visit)))
				}
				assert.NoError(r, m.conn.Close())
			})
		}
		all.Wait()
		assert.Zero(r, g.Len())
		for id, m := range members {
			own, scanner := 0, bufio.NewScanner(m)
			for scanner.Scan() {
				if strings.HasPrefix(scanner.Text(), fmt.Sprint(id)) {
					require.Equal(r, fmt.Sprintf("%d in %d", id, own), scanner.Text())
					own++
				}
			}
			require.NoError(r, scanner.Err())
			assert.Equal(r, visits, own)
		}
	})
}

func TestPublishToOthersLeavesOutOnlyTheSender(t *testing.T) {
	each(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{})
		m := r.members(g, lines, 3) // the first and the last share a loop
		release := r.holdLoop(m[0].conn)
		for i, text := range []string{"a", "b", "c"} {
			require.NoError(r, g.PublishToOthers(m[i].conn, []byte(text)))
			require.NoError(r, g.Publish(m[i].conn, []byte(".")))
		}
		release()
		m[0].Expect(".\nb\n.\nc\n.\n")
		m[1].Expect("a\n.\n.\nc\n.\n")
		m[2].Expect("a\n.\nb\n.\n.\n")
	})
}

func TestOneGoroutinesPublicationsAndSendsKeepTheirOrder(t *testing.T) {
	each(t, func(r *rig) {
		one, other := svc.NewGroup(svc.GroupConfig{}), svc.NewGroup(svc.GroupConfig{})
		both, single := r.member(one, lines), r.member(one, lines)
		require.NoError(r, other.Join(both.conn))
		var wantBoth, wantSingle strings.Builder
		release := r.holdLoop(both.conn)
		for i, choice := range flood[:2000] {
			if i == 1000 {
				release()
			}
			text := fmt.Sprint(i)
			fmt.Fprintln(&wantBoth, text)
			switch choice % 8 {
			case 0:
				r.send(both.conn, text)
			case 1:
				require.NoError(r, both.conn.SendWait(r.Context(), msgblock.CopyString(text)))
			case 2, 3, 4:
				r.publish(other, text)
			default:
				r.publish(one, text)
				fmt.Fprintln(&wantSingle, text)
			}
		}
		both.Expect(wantBoth.String())
		single.Expect(wantSingle.String())
	})
}

func TestAllMembersSeeConcurrentPublishersInTheSameOrder(t *testing.T) {
	each(t, func(r *rig) {
		const publishers, messages = 4, 500
		g := svc.NewGroup(svc.GroupConfig{})
		members := append(r.members(g, lines, 2), r.members(g, svc.ConnConfig{Framing: frame.Delimiter("\n")}, 2)...)
		var all sync.WaitGroup
		for id := range publishers {
			all.Go(func() {
				for i := range messages {
					assert.NoError(r, g.PublishWait(r.Context(), fmt.Appendf(nil, "%d %d", id, i)))
				}
			})
		}
		all.Wait()
		for _, m := range members {
			require.NoError(r, m.conn.Close())
		}
		first, err := io.ReadAll(members[0])
		require.NoError(r, err)
		var next [publishers]int
		for line := range strings.Lines(string(first)) {
			id := line[0] - '0'
			require.Equal(r, fmt.Sprintf("%d %d\n", id, next[id]), line)
			next[id]++
		}
		assert.Equal(r, [publishers]int{messages, messages, messages, messages}, next)
		for _, m := range members[1:] {
			m.ExpectLast(string(first))
		}
	})
}

func TestMessageThatOneFramingRefusesReachesNobody(t *testing.T) {
	eachPlain(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{})
		raw, line := r.member(g, svc.ConnConfig{}), r.member(g, lines)
		short := r.member(g, svc.ConnConfig{Framing: frame.LengthPrefix(1, nil)})
		assert.ErrorIs(r, g.Publish(nil, []byte("two\nlines")), frame.ErrUnencodable)
		assert.ErrorIs(r, g.PublishWait(r.Context(), letters[:256]), frame.ErrTooLarge)
		r.publish(g, "fits")
		raw.Expect("fits")
		line.Expect("fits\n")
		short.Expect("\x04fits")
		g.Leave(line.conn)
		r.publish(g, "\n") // the framing has left with its last member
		short.Expect("\x01\n")
	})
}

// Under the tag goacedebug, TestMain finds any block that this leaves behind.
func TestEngineStopsWithPublicationsUndelivered(t *testing.T) {
	each(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow})
		members := r.members(g, lines, 2)
		require.NoError(r, g.Publish(nil, letters))
		wait.Until(r, members[1].conn.Congested)
		release := r.holdLoop(members[0].conn)
		require.NoError(r, g.Publish(nil, letters))
		waited, ctx := make(chan error, 1), wait.Context(r)
		go func() { waited <- g.PublishWait(ctx, []byte("waits")) }()
		require.NoError(r, r.Engine.Close())
		r.publish(g, "while stopping")
		release()
		require.NoError(r, r.Engine.Wait(ctx))
		for _, m := range members {
			assert.ErrorIs(r, m.handler.cause(), svc.ErrStopped)
		}
		assert.NoError(r, wait.For(r, waited))
		r.publish(g, "afterwards")
		assert.Zero(r, g.Len())
		assert.Zero(r, r.Engine.Stats().Queued)
	})
}
