package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/netip"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/bench/internal/trial"
)

const (
	// probeSize is that of the neighbour's messages.
	probeSize = 64
	// probePause separates the neighbour's round trips. Without it, most of them would
	// fall in the moments when the server has nothing of the flood to handle.
	probePause = 500 * time.Microsecond
)

// A flood is one connection that echoes as fast as it can, and a neighbour whose round
// trips are timed. The rate and the CPU in its result are for the flood's messages.
//
// The two share the load's core, but the neighbour must not wait for the flood there.
// So they use blocking sockets on threads of their own, and the flood's threads have
// the lowest priority.
type flood struct {
	load               *load
	flooder, neighbour *os.File
	echoed             atomic.Int64 // the flood's messages
	probes             pattern
	probed             int
}

func newFlood(l *load) (*flood, error) {
	runtime.GOMAXPROCS(4) // so that none of the threads waits for Go's scheduler
	flooder, floodErr := dialBlocking(l.Addr)
	neighbour, neighbourErr := dialBlocking(l.Addr)
	f := &flood{load: l, flooder: flooder, neighbour: neighbour, probes: newPattern(trial.Work{Size: probeSize})}
	return f, errors.Join(floodErr, neighbourErr)
}

// dialBlocking returns a TCP connection whose calls wait in the kernel, for no longer
// than patience.
func dialBlocking(addr string) (*os.File, error) {
	to, err := netip.ParseAddrPort(addr)
	if err != nil || !to.Addr().Is4() {
		return nil, errors.New("a flood needs an IPv4 address")
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	limit := unix.NsecToTimeval(int64(patience))
	return os.NewFile(uintptr(fd), addr), errors.Join(
		unix.Connect(fd, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &limit),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &limit))
}

func (f *flood) measure() (r trial.Result, err error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	sending, stop := context.WithCancel(f.load.ctx)
	defer stop()
	inFlight := make(chan []byte, f.load.Window)
	var threads sync.WaitGroup
	threads.Go(func() { f.atLowestPriority(func() error { return f.send(sending, inFlight) }) })
	threads.Go(func() { f.atLowestPriority(func() error { return f.receive(inFlight) }) })

	if _, err := repeatFor(f.load.WarmUp, f.probe); err != nil {
		return r, err
	}
	first := f.load.read(int(f.echoed.Load()))
	last := first
	var samples []time.Duration
	// On a busy machine, the flood may need more than one short trial to get a turn.
	for last.replies == first.replies {
		if samples, err = repeatFor(f.load.Duration, f.probe); err != nil {
			return r, err
		}
		last = f.load.read(int(f.echoed.Load()))
	}
	stop()
	threads.Wait()
	return f.load.result(first, last, samples)
}

// atLowestPriority runs work, whose error fails the load. It leaves the thread
// locked, so that the thread ends with the goroutine.
func (f *flood) atLowestPriority(work func() error) {
	runtime.LockOSThread()
	if err := unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_IDLE}, 0); err != nil {
		f.load.fail(os.NewSyscallError("sched_setattr", err))
	}
	if err := work(); err != nil {
		f.load.fail(err)
	}
}

func (f *flood) send(ctx context.Context, inFlight chan<- []byte) error {
	defer close(inFlight)
	for i := 0; ; i++ {
		message := f.load.pattern[i%len(f.load.pattern)]
		select {
		case <-ctx.Done():
			return nil
		case inFlight <- message:
		}
		if _, err := f.flooder.Write(message); err != nil {
			return err
		}
	}
}

func (f *flood) receive(inFlight <-chan []byte) error {
	buf := make([]byte, f.load.Size)
	for message := range inFlight {
		if err := expect(f.flooder, message, buf); err != nil {
			return err
		}
		f.echoed.Add(1)
	}
	return nil
}

// probe pauses, and then times one round trip of the neighbour.
func (f *flood) probe() (time.Duration, error) {
	pause := unix.NsecToTimespec(int64(probePause))
	_ = unix.Nanosleep(&pause, nil) // a signal only shortens the pause
	message, buf := f.probes[f.probed%len(f.probes)], make([]byte, probeSize)
	f.probed++
	start := time.Now()
	if _, err := f.neighbour.Write(message); err != nil {
		return 0, err
	}
	err := expect(f.neighbour, message, buf)
	return time.Since(start), cmp.Or(err, f.load.ctx.Err())
}

// expect fills buf from r, and checks that it then equals want.
func expect(r io.Reader, want, buf []byte) error {
	if _, err := io.ReadFull(r, buf); err != nil {
		return err
	}
	if !bytes.Equal(buf, want) {
		return errWrongBytes
	}
	return nil
}
