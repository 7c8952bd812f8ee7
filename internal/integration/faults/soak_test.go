package faults

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/svc"
)

var soakTime = flag.Duration("soak", time.Second, "how long TestSoak runs on each back end")

// TestSoak runs in rounds. Between them only its lasting connections are open, and
// idle, so that descriptors, goroutines, blocks and memory can be compared.
func TestSoak(t *testing.T) {
	testenv.SkipIfShort(t, "it runs for a second on each back end")
	const (
		longestRound = 5 * time.Second
		memorySlack  = 2 * mib
	)
	// The ring's buffers move to the heap as traffic fills them, so they must fit in the slack.
	eachBackend(t, svc.Config{Ring: proactor.RingConfig{Buffers: 8}}, func(r rig) {
		s := newSoak(r)
		rounds := max(4, int(*soakTime/longestRound))
		idle, start := countResources(), time.Now()
		var warm, memory int64
		for round := 1; round <= rounds; round++ {
			require.NoError(r, s.round(start.Add(*soakTime/time.Duration(rounds)*time.Duration(round))))
			r.awaitConnections(len(s.lasting))
			idle.requireRestored(r)
			require.Zero(r, r.Engine.Stats().Queued)
			require.Zero(r, s.room.Len())
			if memory = liveMemory(); round <= 2 {
				warm = max(warm, memory)
			}
			require.Less(r, memory, warm+memorySlack, "memory has grown by round %d", round)
			if round%12 == 0 {
				r.Logf("%v: %d KiB in use", time.Since(start).Round(time.Second), memory/kib)
			}
		}

		stats := r.Engine.Stats()
		require.Zero(r, stats.Panics)
		r.Logf("%v in %d rounds: %d connections served, %d MiB checked, %d pauses for backpressure",
			time.Since(start).Round(time.Millisecond), rounds, stats.Adopted, s.checked.Load()/mib, stats.Pauses)
		for _, l := range s.loads {
			r.Logf("%8d %s", l.visits, l.name)
		}
		r.Logf("memory: %d KiB when warm, %d KiB at the end; between rounds %+v", warm/kib, memory/kib, idle)
	})
}

type soak struct {
	loads   []*load
	lasting []*peer
	checked atomic.Int64

	file     *os.File // from sequenceFile
	room     *svc.Group
	speakers int // in the room
}

// A load repeats one kind of visit.
type load struct {
	name   string
	visit  func(random *rand.Rand) error
	rest   time.Duration // keeps ports in TIME_WAIT well below the ephemeral range
	visits int
}

// newSoak starts each server with and without TLS, and prepares each load for both.
func newSoak(r rig) *soak {
	s := &soak{file: sequenceFile(r), room: svc.NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow})}
	for transport, r := range map[string]rig{"plain": r, "TLS": r.withTLS()} {
		addr := r.echoServer()
		dialer := r.connector(connector.Config{Conn: svc.ConnConfig{KeepReading: true}})
		lasting := r.Dial(addr)
		enginetest.RoundTrip(r, lasting, "hello")
		s.lasting = append(s.lasting, lasting)

		add := func(name string, rest time.Duration, visit func(*rand.Rand) error) {
			s.loads = append(s.loads, &load{name: name + ", " + transport, visit: visit, rest: rest})
		}
		dialling := func(addr inetaddr.Addr, visit func(*peer, *rand.Rand) error) func(*rand.Rand) error {
			return func(random *rand.Rand) error {
				tcp, err := net.DialTCP("tcp", nil, addr.TCPAddr())
				if err != nil {
					return err
				}
				p := r.Peer(asClient(tcp, r.ClientTLS))
				defer p.ResetIfOpen()
				return errors.Join(renewDeadline(p), visit(p, random))
			}
		}
		add("exchanges on a lasting connection", 0, func(random *rand.Rand) error {
			return errors.Join(renewDeadline(lasting), s.exchange(lasting, random, 512*kib))
		})
		add("short connections", 20*time.Millisecond, dialling(addr, func(p *peer, random *rand.Rand) error {
			return errors.Join(s.exchange(p, random, 16*kib), p.CloseWrite(), expectEOF(p))
		}))
		add("slow readers", 0, dialling(addr, s.readSlowly))
		add("resets in mid-stream", time.Millisecond, dialling(addr, s.leaveEarly))
		add("connections made by the engine", 20*time.Millisecond, func(random *rand.Rand) error {
			conn, err := dialer.DialContext(r.Context(), "tcp", addr.String())
			if err != nil {
				return err
			}
			return errors.Join(renewDeadline(conn), s.exchange(conn, random, 512*kib), conn.Close())
		})

		frames := r.via(viaWriter).listen(echoing.handler, acceptor.Config{Conn: svc.ConnConfig{Framing: frame.Varint()}}).Addr()
		add("borrowed frames", time.Millisecond, dialling(frames, s.exchangeFrames))
		add("files", time.Millisecond, dialling(s.serveFile(r), s.download))
		room := s.serveRoom(r)
		add("members that come and go", time.Millisecond, dialling(room, s.newSpeaker()))
		add("members that stall", 20*time.Millisecond, dialling(room, stall))
	}
	slices.SortFunc(s.loads, func(a, b *load) int { return cmp.Compare(a.name, b.name) })
	return s
}

func renewDeadline(conn net.Conn) error { return conn.SetDeadline(time.Now().Add(wait.Limit)) }

// round runs all the loads together, each at least once.
func (s *soak) round(end time.Time) error {
	return concurrently(len(s.loads), func(i int) error {
		l, random := s.loads[i], rand.New(rand.NewPCG(rand.Uint64(), 0))
		for more := true; more; more = time.Now().Before(end) {
			if err := l.visit(random); err != nil {
				return fmt.Errorf("%s: %w", l.name, err)
			}
			l.visits++
			time.Sleep(l.rest)
		}
		return nil
	})
}

func (s *soak) exchange(conn io.ReadWriter, random *rand.Rand, most int) error {
	size := 1 + random.IntN(oneOf(random, 100, most))
	s.checked.Add(int64(size))
	return exchange(conn, random.IntN(period), size)
}

// readSlowly sends enough to congest the server, before it reads anything.
func (s *soak) readSlowly(p *peer, random *rand.Rand) error {
	const size, steps = 6 * mib, 24
	key := random.IntN(period)
	s.checked.Add(size)
	return concurrently(2, func(i int) (err error) {
		if i == 0 {
			return errors.Join(newSequence(key).send(p, size), p.CloseWrite())
		}
		time.Sleep(40 * time.Millisecond)
		echo := newSequence(key)
		for step := 0; step < steps && err == nil; step++ {
			time.Sleep(2 * time.Millisecond)
			err = echo.expect(p, size/steps)
		}
		return errors.Join(err, expectEOF(p))
	})
}

// leaveEarly resets the connection while bytes flow both ways.
func (s *soak) leaveEarly(p *peer, random *rand.Rand) error {
	key, size := random.IntN(period), random.IntN(oneOf(random, 1, 100, 200*kib))
	s.checked.Add(int64(size))
	return concurrently(2, func(i int) error {
		if i == 0 {
			_ = newSequence(key).send(p, mib) // the reset cuts it short
			return nil
		}
		defer p.ResetIfOpen()
		return newSequence(key).expect(p, size)
	})
}
