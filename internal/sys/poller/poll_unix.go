//go:build unix

package poller

import (
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

type poll struct {
	wakeRead, wakeWrite int
	wakeByte            [1]byte
	drainBuffer         [256]byte
	events              []Event

	// Wait holds mu throughout poll(2), because the kernel uses fds and keeps their
	// files open. To change fds, Set takes entryMu, which keeps the next Wait from
	// starting, interrupts the present Wait, and then takes mu. The lock order is
	// entryMu before mu.
	entryMu sync.Mutex
	mu      sync.Mutex
	fds     []unix.PollFd // the wake pipe comes first
	index   map[int]int
	batches pollBatches
}

// NewPoll returns a poller on poll(2).
func NewPoll() (Poller, error) {
	var pipe [2]int
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	if err := unix.Pipe(pipe[:]); err != nil {
		return nil, os.NewSyscallError("pipe", err)
	}
	p := &poll{
		wakeRead: pipe[0], wakeWrite: pipe[1],
		fds:   []unix.PollFd{{Fd: int32(pipe[0]), Events: unix.POLLIN}},
		index: map[int]int{},
	}
	for _, fd := range pipe {
		unix.CloseOnExec(fd)
		if err := unix.SetNonblock(fd, true); err != nil {
			p.Close()
			return nil, os.NewSyscallError("fcntl", err)
		}
	}
	return p, nil
}

func (p *poll) Set(fd int, from, to Mask) error {
	if to&Edge != 0 {
		return ErrNoEdges
	}
	if from == 0 {
		if err := checkPollable(fd); err != nil {
			return err
		}
	}
	p.entryMu.Lock()
	defer p.entryMu.Unlock()
	if !p.mu.TryLock() {
		p.Interrupt()
		p.mu.Lock()
	}
	defer p.mu.Unlock()
	switch i := p.index[fd]; {
	case from == 0:
		p.index[fd] = len(p.fds)
		p.fds = append(p.fds, unix.PollFd{Fd: int32(fd), Events: pollEvents(to)})
	case to == 0:
		last := len(p.fds) - 1
		p.fds[i] = p.fds[last]
		p.index[int(p.fds[i].Fd)] = i
		p.fds = p.fds[:last]
		delete(p.index, fd)
	default:
		p.fds[i].Events = pollEvents(to)
	}
	return nil
}

func checkPollable(fd int) error {
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return os.NewSyscallError("fstat", err)
	}
	if kind := stat.Mode & unix.S_IFMT; kind == unix.S_IFREG || kind == unix.S_IFDIR || kind == unix.S_IFBLK {
		return ErrNotPollable
	}
	return nil
}

func (p *poll) Wait(timeout time.Duration) ([]Event, error) {
	millis := -1
	if timeout >= 0 {
		millis = int((min(timeout, longestWait) + time.Millisecond - 1).Milliseconds())
	}
	p.entryMu.Lock()
	p.mu.Lock()
	p.entryMu.Unlock()
	defer p.mu.Unlock()
	if n, err := p.batches.poll(p.fds, millis, p); n <= 0 {
		return nil, waitError("poll", err)
	}
	if p.fds[0].Revents != 0 {
		_, _ = unix.Read(p.wakeRead, p.drainBuffer[:]) // what is left wakes the next call
	}
	p.events = p.events[:0]
	for _, f := range p.fds[1:] {
		if f.Revents != 0 {
			p.events = append(p.events, Event{int(f.Fd), readiness(f.Revents)})
		}
	}
	return p.events, nil
}

func (p *poll) Interrupt() {
	_, _ = unix.Write(p.wakeWrite, p.wakeByte[:]) // a full pipe wakes the call too
}

func (p *poll) FD() int { return -1 }

func (p *poll) Close() {
	_ = unix.Close(p.wakeRead)
	_ = unix.Close(p.wakeWrite)
}
