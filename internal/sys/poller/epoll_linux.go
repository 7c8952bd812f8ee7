package poller

import (
	"encoding/binary"
	"errors"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxEvents bounds a round. epoll moves what it reported to the back of its
// list, so the rest come first next time.
const maxEvents = 256

type epoll struct {
	fd, wakeFD int
	one        []byte // what Interrupt writes
	raw        [maxEvents]unix.EpollEvent
	events     [maxEvents]Event
}

// NewEpoll returns a poller on epoll.
func NewEpoll() (Poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	wakeFD, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		_ = unix.Close(fd)
		return nil, os.NewSyscallError("eventfd", err)
	}
	p := &epoll{fd: fd, wakeFD: wakeFD, one: binary.NativeEndian.AppendUint64(nil, 1)}
	// With edge triggering each write to the eventfd is reported once, so its 64-bit
	// counter never needs to be read and reset.
	if err := p.Set(wakeFD, 0, Input|Edge); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *epoll) Set(fd int, from, to Mask) error {
	op := unix.EPOLL_CTL_MOD
	switch {
	case from == 0:
		op = unix.EPOLL_CTL_ADD
	case to == 0:
		op = unix.EPOLL_CTL_DEL
	}
	event := unix.EpollEvent{Fd: int32(fd), Events: uint32(pollEvents(to))}
	if to&Edge != 0 {
		event.Events |= unix.EPOLLET
	}
	err := unix.EpollCtl(p.fd, op, fd, &event)
	if errors.Is(err, unix.EPERM) {
		return ErrNotPollable
	}
	return os.NewSyscallError("epoll_ctl", err)
}

func (p *epoll) Wait(timeout time.Duration) ([]Event, error) {
	n, err := p.wait(timeout)
	if err != nil {
		return nil, waitError("epoll_wait", err)
	}
	events := p.events[:0]
	for i := range p.raw[:n] {
		if e := &p.raw[i]; int(e.Fd) != p.wakeFD {
			events = append(events, Event{int(e.Fd), readiness(int16(e.Events))})
		}
	}
	return events, nil
}

func (p *epoll) wait(timeout time.Duration) (int, error) {
	switch {
	case timeout < 0:
		return unix.EpollWait(p.fd, p.raw[:], -1)
	case timeout >= time.Millisecond:
		// Rounded down: the caller comes back for the remainder.
		return unix.EpollWait(p.fd, p.raw[:], int(min(timeout, longestWait).Milliseconds()))
	case timeout > 0:
		// ppoll has nanoseconds on every kernel; epoll_pwait2 needs 5.11.
		limit := unix.NsecToTimespec(int64(timeout))
		self := [1]unix.PollFd{{Fd: int32(p.fd), Events: unix.POLLIN}}
		if n, err := unix.Ppoll(self[:], &limit, nil); n <= 0 {
			return 0, err
		}
	}
	// With a zero timeout the call cannot block, so it can skip the Go scheduler's
	// bookkeeping for system calls.
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.raw)), maxEvents, 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func (p *epoll) Interrupt() {
	_, _ = unix.Write(p.wakeFD, p.one) // fails only when the counter is full
}

func (p *epoll) FD() int { return p.fd }

func (p *epoll) Close() {
	_ = unix.Close(p.wakeFD)
	_ = unix.Close(p.fd)
}
