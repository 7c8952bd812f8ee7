package main

import (
	"syscall"
	"time"

	"github.com/goace/goace/bench/internal/trial"
)

// tidyTime is how long a server gets to collect its garbage.
const tidyTime = 500 * time.Millisecond

// measureIdle finds how much the server grows when add gives it idle connections.
func (l *load) measureIdle(add func(n int) error) (r trial.Result, err error) {
	residentAfter := func(n int) (float64, error) {
		if err := add(n); err != nil {
			return 0, err
		}
		if err := syscall.Kill(l.ServerPID, syscall.SIGUSR1); err != nil {
			return 0, err
		}
		time.Sleep(min(tidyTime, l.Duration))
		return residentBytes(l.ServerPID)
	}
	// The first few have the server make what it needs only once.
	before, err := residentAfter(100)
	if err != nil {
		return r, err
	}
	after, err := residentAfter(l.Conns)
	return trial.Result{BytesPerConn: (after - before) / float64(l.Conns), ResidentMiB: after / (1 << 20)}, err
}

// addIdle adds connections one at a time, each of which echoes once.
func (l *load) addIdle(n int) error {
	answered := make(chan struct{}, 1)
	for range n {
		if _, err := l.connector.Connect(l.ctx, "tcp", l.Addr, l.newClient(func(*client) error {
			answered <- struct{}{}
			return nil
		})); err != nil {
			return err
		}
		if err := l.await(answered); err != nil {
			return err
		}
	}
	return nil
}
