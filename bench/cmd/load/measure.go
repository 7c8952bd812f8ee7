package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/bench/internal/trial"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/svc"
)

// maxSamples bounds the round trips that are kept for the percentiles.
const maxSamples = 4 << 20

type load struct {
	trial.Spec
	ctx       context.Context
	fail      context.CancelCauseFunc
	connector *connector.Connector
	loop      *svc.Loop
	requests  pattern
	pattern   pattern         // the replies to the requests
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

// await waits for a signal from the loop, or for the load to fail.
func (l *load) await(signal <-chan struct{}) error {
	select {
	case <-signal:
		return nil
	case <-l.ctx.Done():
		return l.ctx.Err()
	}
}

type reading struct {
	at                 time.Time
	replies            int
	serverCPU, loadCPU time.Duration
}

func (l *load) read(replies int) reading {
	return reading{time.Now(), replies, cpuTime(l.ServerPID), cpuTime(os.Getpid())}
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
		first, l.samples = l.read(l.replies), samples
		return nil
	}); err != nil {
		return r, err
	}
	// A short trial of large messages on a busy machine may need longer for one reply.
	for len(samples) == 0 {
		if err := l.onLoop(l.Duration, func() error {
			if len(l.samples) > 0 {
				last, samples, l.samples, l.over = l.read(l.replies), l.samples, nil, true
			}
			return nil
		}); err != nil {
			return r, err
		}
	}
	for waiting := true; waiting; {
		if err := l.onLoop(time.Millisecond, func() error {
			waiting = l.inFlight > 0
			return nil
		}); err != nil {
			return r, err
		}
	}
	return l.result(first, last, samples)
}

// result describes the time between two readings, in which the samples were taken.
func (l *load) result(first, last reading, samples []time.Duration) (trial.Result, error) {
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
		if _, err := l.connect(cl, &cl.entry, len(l.clients)); err != nil {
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

// repeatFor calls step at least once, and until d has passed. It returns the times
// that step gave, of which the last is kept however long it was.
func repeatFor(d time.Duration, step func() (time.Duration, error)) (samples []time.Duration, err error) {
	for start := time.Now(); len(samples) == 0 || time.Since(start) < d; {
		sample, err := step()
		if err != nil {
			return nil, err
		}
		samples = append(samples, sample)
	}
	return samples, nil
}
