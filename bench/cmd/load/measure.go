package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/bench/internal/trial"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/svc"
)

const (
	// maxSamples bounds the round trips that are kept for the percentiles.
	maxSamples = 4 << 20
	// tidyTime is how long a server gets to collect its garbage.
	tidyTime = 500 * time.Millisecond
)

type load struct {
	trial.Spec
	ctx       context.Context
	fail      context.CancelCauseFunc
	connector *connector.Connector
	loop      *svc.Loop
	pattern   pattern
	spare     []time.Duration // for samples

	// The loop's own.
	clients           []*client // those that last
	replies, inFlight int
	samples           []time.Duration
	over              bool
}

func (l *load) record(roundTrip time.Duration) {
	l.inFlight--
	if l.replies++; len(l.samples) < cap(l.samples) {
		l.samples = append(l.samples, roundTrip)
	}
}

// onLoop runs f there after delay, and waits for it.
func (l *load) onLoop(delay time.Duration, f func() error) error {
	done := make(chan error, 1)
	l.loop.AfterFunc(delay, func() { done <- f() })
	select {
	case err := <-done:
		return err
	case <-l.ctx.Done():
		return l.ctx.Err()
	}
}

type reading struct {
	at                 time.Time
	replies            int
	serverCPU, loadCPU time.Duration
}

func (l *load) read() reading {
	return reading{time.Now(), l.replies, cpuTime(l.ServerPID), cpuTime(os.Getpid())}
}

func (l *load) measureTraffic() (r trial.Result, err error) {
	if err := l.start(); err != nil {
		return r, err
	}
	var first, last reading
	if l.spare == nil {
		l.spare = make([]time.Duration, 0, maxSamples)
	}
	samples := l.spare
	if err := l.onLoop(l.WarmUp, func() error {
		first, l.samples = l.read(), samples
		return nil
	}); err != nil {
		return r, err
	}
	if err := l.onLoop(l.Duration, func() error {
		last, samples, l.samples, l.over = l.read(), l.samples, nil, true
		return nil
	}); err != nil {
		return r, err
	}
	for waiting := true; waiting; {
		if err := l.onLoop(time.Millisecond, func() error {
			waiting = l.inFlight > 0
			return nil
		}); err != nil {
			return r, err
		}
	}
	if len(samples) == 0 {
		return r, errors.New("no reply came in the time measured")
	}
	slices.Sort(samples)
	elapsed, messages := last.at.Sub(first.at).Seconds(), float64((last.replies-first.replies)*max(l.Frames, 1))
	resident, err := residentBytes(l.ServerPID)
	return trial.Result{
		PerSecond:   messages / elapsed,
		CPUMicros:   micros(last.serverCPU-first.serverCPU) / messages,
		P50Micros:   micros(samples[len(samples)/2]),
		P99Micros:   micros(samples[len(samples)*99/100]),
		ServerBusy:  (last.serverCPU - first.serverCPU).Seconds() / elapsed,
		LoadBusy:    (last.loadCPU - first.loadCPU).Seconds() / elapsed,
		ResidentMiB: resident / (1 << 20),
	}, err
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

// start sets the traffic going.
func (l *load) start() error {
	for l.Shape == trial.Steady && len(l.clients) < l.Conns {
		cl := l.newClient((*client).sendUnlessOver)
		if _, err := l.connector.Connect(l.ctx, "tcp", l.Addr, cl); err != nil {
			return err
		}
		l.clients = append(l.clients, cl)
	}
	return l.onLoop(0, func() (err error) {
		l.over = false
		for i := range l.Conns {
			if l.Shape == trial.Churn {
				l.churn()
				continue
			}
			for range max(l.Window, 1) {
				err = errors.Join(err, l.clients[i].send())
			}
		}
		return err
	})
}

func (l *load) churn() {
	if l.over {
		return
	}
	l.inFlight++
	cl := l.newClient(func(cl *client) error {
		defer l.churn()
		return cl.conn.Close()
	})
	l.connector.Begin(context.Background(), "tcp", l.Addr, cl, func(_ *svc.Conn, err error) {
		if err != nil {
			l.fail(err)
		}
	})
}

func (l *load) measureIdle() (r trial.Result, err error) {
	// The first few have the server make what it needs only once.
	before, err := l.addIdle(100)
	if err != nil {
		return r, err
	}
	after, err := l.addIdle(l.Conns)
	return trial.Result{BytesPerConn: (after - before) / float64(l.Conns), ResidentMiB: after / (1 << 20)}, err
}

// addIdle adds connections one at a time, and returns the server's resident bytes.
func (l *load) addIdle(n int) (float64, error) {
	answered := make(chan struct{}, 1)
	for range n {
		if _, err := l.connector.Connect(l.ctx, "tcp", l.Addr, l.newClient(func(*client) error {
			answered <- struct{}{}
			return nil
		})); err != nil {
			return 0, err
		}
		select {
		case <-answered:
		case <-l.ctx.Done():
			return 0, l.ctx.Err()
		}
	}
	if err := syscall.Kill(l.ServerPID, syscall.SIGUSR1); err != nil {
		return 0, err
	}
	time.Sleep(min(tidyTime, l.Duration))
	return residentBytes(l.ServerPID)
}

// cpuTime reads the clock that clock_getcpuclockid(3) would name.
func cpuTime(pid int) time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(^int32(pid)<<3|2, &t) // if the process is gone, the connections will say so
	return time.Duration(t.Nano())
}

func residentBytes(pid int) (float64, error) {
	var size, resident int
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err == nil {
		_, err = fmt.Sscan(string(statm), &size, &resident)
	}
	return float64(resident * os.Getpagesize()), err
}
