package faults

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

const (
	timeLimit = 300 * time.Millisecond
	stallTime = timeLimit * 5 / 4
	// greetingSize is more than the kernel takes for a peer that is not reading.
	greetingSize = 512 * kib
)

// A timedService has one time limit, which runs from the moment that a peer connects.
type timedService struct {
	cause  error
	cfg    svc.ConnConfig
	secure bool
	open   func(*svc.Conn) error
	// finish does all that the service waits for, and ends the connection in order.
	finish func(*peer) error
}

var timedServices = []timedService{
	{cause: svc.ErrReadTimeout, cfg: svc.ConnConfig{ReadTimeout: timeLimit}, finish: finishEcho},
	{cause: svc.ErrIdleTimeout, cfg: svc.ConnConfig{IdleTimeout: timeLimit}, finish: finishEcho},
	{cause: svc.ErrOpenTimeout, cfg: svc.ConnConfig{OpenTimeout: timeLimit}, secure: true, finish: finishEcho},
	{
		cause: svc.ErrWriteTimeout, cfg: svc.ConnConfig{WriteTimeout: timeLimit}, open: greet,
		finish: func(p *peer) error { return errors.Join(newSequence(0).expect(p, greetingSize), finishEcho(p)) },
	},
	{
		cause: svc.ErrLinger, cfg: svc.ConnConfig{Linger: timeLimit},
		open:   func(c *svc.Conn) error { return errors.Join(greet(c), c.Close()) },
		finish: func(p *peer) error { return newSequence(0).expectLast(p, greetingSize) },
	},
}

func greet(c *svc.Conn) error {
	return errors.Join(setSendBuffer(c, 64*kib), c.Send(newSequence(0).block(greetingSize)))
}

// finishEcho sends its second request only when the first has been answered.
func finishEcho(p *peer) error {
	return errors.Join(exchange(p, 0, 10), exchange(p, 1, 10), p.CloseWrite(), expectEOF(p))
}

// timedAddrs says where the timedServices listen, and where they report.
type timedAddrs struct {
	Services []string
	Report   string
}

// A timeoutReport counts the connections that have failed.
type timeoutReport struct {
	ByService []int // with the service's own cause
	Total     int
}

// serveTimed starts the timedServices on a new engine of one loop. One more service
// answers each byte with a timeoutReport.
func serveTimed(r rig) (timedAddrs, *svc.Loop) {
	log := &logRecorder{level: slog.LevelDebug}
	r = r.withEngine(svc.Config{Loops: 1, Logger: slog.New(log)})
	var addrs timedAddrs
	for _, s := range timedServices {
		r, h := r, echoing
		if h.open = s.open; s.secure {
			r = r.withTLS()
		}
		addrs.Services = append(addrs.Services, r.listen(h.handler, acceptor.Config{Conn: s.cfg}).Addr().String())
	}
	addrs.Report = r.listen(hooks{input: func(c *svc.Conn, b *msgblock.Block) error {
		b.Release()
		report := timeoutReport{Total: len(log.records())}
		for _, s := range timedServices {
			report.ByService = append(report.ByService, log.count(s.cause))
		}
		return json.NewEncoder(c).Encode(report)
	}}.handler, acceptor.Config{}).Addr().String()
	return addrs, r.Engine.Loops()[0]
}

// A stallFunc keeps a server from running until resume is called.
type stallFunc func() (resume func())

func TestStallIsNotBlamedOnPeer(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for real timeouts")
	testenv.SkipOnWine(t, "without SIO_TCP_INFO, delivery is learnt too late for so short a linger")
	eachBackend(t, svc.Config{Loops: 1}, func(r rig) {
		r.Parallel()
		requireNoBlame(r, func() (timedAddrs, stallFunc) {
			addrs, loop := serveTimed(r)
			return addrs, func() func() { return holdLoop(r, loop) }
		})
	})
}

// requireNoBlame tries again with a new server if the machine was so busy that the
// peers really were late.
func requireNoBlame(r rig, start func() (timedAddrs, stallFunc)) {
	for attempts := 10; ; attempts-- {
		addrs, stall := start()
		reports := r.Dial(inetaddr.MustParse(addrs.Report))
		ask := func() (report timeoutReport) {
			require.NoError(r, errors.Join(errorOf(reports.Write([]byte{0})), json.NewDecoder(reports).Decode(&report)))
			return report
		}
		running, err := visitAcrossStall(r, addrs, stall, ask)
		if err == nil {
			err = expectOnlySilentPeersTimedOut(r, ask)
		}
		if err != nil && running > timeLimit*2/3 && attempts > 1 {
			r.Logf("the peers took %v, apart from the stall: %v", running, err)
			continue
		}
		require.NoError(r, err, "the peers took %v, apart from the stall", running)
		return
	}
}

// expectOnlySilentPeersTimedOut can also fail for a late peer, whose last acknowledgement
// comes after the end of Linger.
func expectOnlySilentPeersTimedOut(r rig, ask func() timeoutReport) error {
	n := len(timedServices)
	wait.Until(r, func() bool { return ask().Total >= n })
	if report := ask(); report.Total != n || !slices.Equal(report.ByService, slices.Repeat([]int{1}, n)) {
		return fmt.Errorf("each service should have had one timeout: %+v", report)
	}
	return nil
}

// visitAcrossStall connects three peers to each service, and stalls the server for longer
// than its limits. One peer does its part during the stall, one waits until it hears
// from the server again, and one stays silent. running is the time outside the stall.
func visitAcrossStall(r rig, addrs timedAddrs, stall stallFunc, ask func() timeoutReport) (running time.Duration, err error) {
	start := time.Now()
	var eager, waiting []*peer
	for i, s := range timedServices {
		addr := inetaddr.MustParse(addrs.Services[i])
		var cfg *tls.Config
		if s.secure { // another process may have made the certificate
			cfg = &tls.Config{InsecureSkipVerify: true, CurvePreferences: []tls.CurveID{tls.X25519}}
		}
		eager = append(eager, r.Peer(asClient(r.Dial(addr).TCP, cfg)))
		waiting = append(waiting, r.Peer(asClient(r.Dial(addr).TCP, cfg)))
		enginetest.Dial(r, addr)
	}
	finish := func(kind string, peers []*peer) error {
		return concurrently(len(peers), func(i int) error {
			if err := timedServices[i].finish(peers[i]); err != nil {
				return fmt.Errorf("%s peer, with a limit for %q: %w", kind, timedServices[i].cause.Error(), err)
			}
			return nil
		})
	}
	// Each report takes a round of the loop, so after these it has done what was due.
	awaitRounds := func() {
		for range 5 {
			ask()
		}
	}

	awaitRounds()
	// The engine's first look at a full socket, a quarter of the way to WriteTimeout, counts
	// as progress. If it came after the stall, it would hide a stall that was blamed.
	time.Sleep(timeLimit / 3)
	resume := stall()
	stalled, eagerDone := time.Now(), make(chan error, 1)
	go func() { eagerDone <- finish("eager", eager) }()
	time.Sleep(stallTime)
	start = start.Add(time.Since(stalled))
	resume()
	awaitRounds()
	err = errors.Join(finish("waiting", waiting), wait.For(r, eagerDone))
	if report := ask(); report.Total > 0 {
		err = errors.Join(err, fmt.Errorf("connections failed early: %+v", report))
	}
	return time.Since(start), err
}
