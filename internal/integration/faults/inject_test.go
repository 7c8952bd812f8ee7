package faults

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/sys/inject"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/svc"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the seed of TestInjectedFaults; 0 picks one")
	seedCount = flag.Int("seeds", 0, "how many seeds TestInjectedFaults tries; 0 means one with -seed, and otherwise 12, or 2 with -short")
)

// TestInjectedFaults runs random scripts on both ends of connections between two
// engines. A seed fixes the options, the scripts and the series of faults. It
// cannot fix how threads interleave, so replay it with -count.
func TestInjectedFaults(t *testing.T) {
	first, count := *firstSeed, cmp.Or(*seedCount, 1)
	if first == 0 {
		first, count = 1+rand.Uint64N(1<<40), cmp.Or(*seedCount, defaultSeeds())
	}
	t.Logf("%d seeds from %d; injection is on: %v", count, first, inject.Enabled)
	file := sequenceFile(t)
	eachTransport(t, svc.Config{Loops: 1}, func(r rig) {
		var total seedTotals
		for seed := first; seed < first+uint64(count); seed++ {
			if !r.run(fmt.Sprint(seed), func(r rig) { runSeed(r, seed, file, &total) }) {
				r.Fatalf("seed %d failed; replay it with -run '%s' -seed %[1]d -count 100", seed, r.Name())
			}
		}
		r.Logf("%d directions arrived whole and %d were cut short; %d KiB; %d faults",
			total.whole, total.cut, total.bytes/kib, total.faults.Load())
		if count >= 2 { // so one was lossless
			require.Positive(r, total.whole)
			require.Equal(r, inject.Enabled, total.faults.Load() > 0)
		}
	})
}

// defaultSeeds does not use testenv.Size, because only a debug build injects
// faults and so needs the most seeds.
func defaultSeeds() int {
	if testing.Short() {
		return 2
	}
	return 12
}

type seedTotals struct {
	whole, cut int
	bytes      int64
	faults     atomic.Int64
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// injector shortens or fails half of all transfers, or nearly all. Its failures are
// temporary, unless resets is set.
func injector(seed uint64, resets bool, count *atomic.Int64) inject.Injector {
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(seed, 1))
	spared := oneOf(random, 200, 380)
	return func(_ int, d inject.Direction, n int) (int, syscall.Errno) {
		mu.Lock()
		defer mu.Unlock()
		roll := random.IntN(400)
		if roll >= spared {
			return n, 0
		}
		count.Add(1)
		switch {
		case roll == 0 && resets && d == inject.Write:
			return 0, oneOf(random, syscall.ECONNRESET, syscall.EPIPE)
		case roll < 2 && resets:
			return 0, syscall.ECONNRESET
		case roll < 10:
			return 0, syscall.ENOBUFS
		case roll < 70:
			return 0, oneOf(random, syscall.EINTR, syscall.EAGAIN)
		}
		return 1 + random.IntN(oneOf(random, n, min(n, 4*kib), min(n, 8))), 0
	}
}

// runSeed runs the scripts of one seed. An odd seed is lossless: any lost byte or
// error then fails the test.
func runSeed(r rig, seed uint64, file *os.File, total *seedTotals) {
	random, lossless := rand.New(rand.NewPCG(seed, 0)), seed%2 == 1
	ring := proactor.RingConfig{
		Entries: oneOf(random, 8, 64), Buffers: oneOf(random, 2, 16), BufferSize: oneOf(random, 500, 4*kib, 64*kib),
	}
	options := func(keepReading bool) svc.ConnConfig {
		return svc.ConnConfig{
			HighWater: oneOf(random, 0, 100, 16*kib), SendLimit: oneOf(random, 0, 256*kib), KeepReading: keepReading,
			BufferSize: oneOf(random, 0, 0, 64), Linger: time.Hour, OpenTimeout: time.Hour,
		}
	}
	servers, clients := r.withEngine(svc.Config{Loops: 1, Ring: ring}), r.withEngine(svc.Config{Loops: 1, Ring: ring})
	defer inject.Install(injector(seed, seed%4 == 0, &total.faults))()

	var actors []*actor // each connection's server, then its client
	for i := range 3 {
		server, client := newActor(servers, random, lossless, file, 2*i, 2*i+1), newActor(clients, random, lossless, file, 2*i+1, 2*i)
		cfg := acceptor.Config{Conn: options(random.IntN(2) == 0), TLS: r.ServerTLS}
		serverHandler := server.handler(random)
		newHandler, network, address := func() svc.Handler { return serverHandler }, "tcp", ""
		if i == 0 || testenv.OnWine() { // which has no AF_UNIX
			address = servers.listen(newHandler, cfg).Addr().String()
		} else {
			network, address = "unix", r.socketPath()
			require.NoError(r, errorOf(acceptor.Listen(servers.Engine, acceptor.Unix(address), newHandler, cfg)))
		}
		// If neither end read during congestion, both could wait for ever.
		_, err := clients.connector(connector.Config{Conn: options(true)}).Connect(wait.Context(r), network, address, client.handler(random))
		if err != nil {
			require.Zero(r, seed%4, "only an injected reset may fail a handshake: %v", err)
			continue
		}
		wait.Until(r, func() bool { return server.conn.Load() != nil || client.isClosed() })
		if server.conn.Load() != nil {
			actors = append(actors, server, client)
		}
	}

	require.NoError(r, concurrently(len(actors), func(i int) error { actors[i].perform(); return nil }))
	wait.Until(r, func() bool {
		return !slices.ContainsFunc(actors, func(a *actor) bool { return !a.isClosed() })
	})
	servers.stop()
	clients.stop()
	for i, sender := range actors {
		receiver := actors[i^1]
		sender.audit(receiver)
		received := receiver.input.count.Load()
		if total.bytes += received; received == sender.accepted {
			total.whole++
		} else {
			total.cut++
		}
	}
	require.Zero(r, servers.Engine.Stats().Queued)
	require.Zero(r, clients.Engine.Stats().Queued)
}
