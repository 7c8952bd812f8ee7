package faults

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// startFlood has p send size bytes of a sequence. The only loop is held until the
// kernel has taken what it will, so that the engine finds a backlog however fast it is.
func startFlood(r rig, p *peer, output *sequence, size int) (join func()) {
	defer holdLoop(r, r.Engine.Loops()[0])()
	join = r.background(func() error { return output.send(p, size) })
	awaitSteady(output.count.Load)
	return join
}

func TestFloodLeavesNeighbourATurn(t *testing.T) {
	testenv.SkipOnWine(t, "it reports readiness through the thread that asked, which on a busy machine takes many rounds")
	testenv.SkipIfShort(t, "its floods must last many rounds of the loop")
	// A ping may wait for the rest of one round and for part of the next. These allow
	// twice as much as two rounds deliver.
	const mostBytes, mostMessages = 512 * kib, 32 << 10
	floods := map[string]struct {
		framing *frame.Format
		size    int
	}{
		"bytes":       {nil, 8 * mostBytes},
		"frames":      {frame.Fixed(kib), 8 * mostBytes},
		"tiny frames": {frame.Fixed(1), mostMessages + testenv.Size(5*mostMessages)},
	}
	type amount struct{ bytes, messages int }
	inputRoutes.eachTransport(t, svc.Config{}, func(r rig) {
		for name, flood := range floods {
			r.run(name, func(r rig) {
				// The loop also sends the pings, so the counts do not depend on the scheduler.
				var waited, worst amount
				pingWaits, input := false, newSequence(0)
				_, neighbour := r.pair(hooks{input: func(_ *svc.Conn, b *msgblock.Block) error {
					b.Release()
					pingWaits, waited = false, amount{}
					return nil
				}}, svc.ConnConfig{})
				c, flooder := r.pair(hooks{input: func(c *svc.Conn, b *msgblock.Block) (err error) {
					if pingWaits {
						waited = amount{waited.bytes + b.Len(), waited.messages + 1}
						worst = amount{max(worst.bytes, waited.bytes), max(worst.messages, waited.messages)}
					} else {
						pingWaits = true
						_, err = neighbour.Write([]byte{0})
					}
					return errors.Join(err, input.consume(c, b))
				}}, svc.ConnConfig{Framing: flood.framing})

				startFlood(r, flooder, newSequence(0), flood.size)()
				require.NoError(r, errors.Join(flooder.CloseWrite(), wait.For(r, c.closed)))
				r.stop()
				r.Logf("a ping waited behind %d KiB and %d messages", worst.bytes/kib, worst.messages)
				require.EqualValues(r, flood.size, input.count.Load())
				require.LessOrEqual(r, worst.bytes, mostBytes)
				require.LessOrEqual(r, worst.messages, mostMessages)
			})
		}
	})
}

// TestHealthyMemberIsNotCongested broadcasts with a loop of Send, in bursts that are
// well above the high watermark and that the members' sockets have room for. Congested
// could then only mean that the loop took input faster than it offered output.
func TestHealthyMemberIsNotCongested(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for large bursts to fill a socket")
	const members, bursts, burstSize = 3, 2, 768 * kib
	inputRoutes.eachTransport(t, svc.Config{Loops: 1}, func(r rig) {
		room := r.serve(hooks{}, svc.ConnConfig{})
		conns, peers, inputs := make([]servedConn, members), make([]*peer, members), make([]*sequence, members)
		for i := range members {
			conns[i], peers[i] = room.pair()
			inputs[i] = newSequence(0)
		}
		congested := 0
		_, publisher := r.pair(hooks{input: func(_ *svc.Conn, b *msgblock.Block) (err error) {
			defer b.Release()
			for _, member := range conns {
				if member.Congested() {
					congested++
				}
				err = errors.Join(err, member.Send(b.Duplicate()))
			}
			return err
		}}, svc.ConnConfig{Framing: frame.Fixed(256)})

		output := newSequence(0)
		for range bursts {
			sent := startFlood(r, publisher, output, burstSize)
			require.NoError(r, concurrently(members, func(i int) error { return inputs[i].expect(peers[i], burstSize) }))
			sent()
		}
		r.stop()
		require.Zero(r, congested, "of %d sends", members*bursts*burstSize/256)
	})
}
