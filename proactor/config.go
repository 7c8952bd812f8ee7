package proactor

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math/bits"
	"time"

	"github.com/goace/goace/internal/closed"
	"github.com/goace/goace/internal/event/loop"
)

var (
	// ErrClosed means that the proactor has been closed. It is reactor.ErrClosed, and
	// also matches [net.ErrClosed].
	ErrClosed = loop.ErrClosed
	// ErrEnded is RunOnce's error between End and Reset.
	ErrEnded = loop.ErrEnded
	// ErrRunning means that Run or RunOnce is already in progress.
	ErrRunning = loop.ErrRunning
	// ErrPostLimit means that [Config.PostLimit] jobs are already waiting.
	ErrPostLimit = loop.ErrPostLimit
	// ErrOpLimit means that [Config.OpLimit] operations are already outstanding.
	ErrOpLimit = errors.New("too many operations are outstanding")
	// ErrCanceled is the result of an operation that was cancelled.
	ErrCanceled = errors.New("operation canceled")
	// ErrHandleClosed means that the operation's handle has been closed. It also
	// matches [net.ErrClosed].
	ErrHandleClosed = closed.Error("handle is closed")
	// ErrNotStream is the result of a stream operation on a regular file.
	ErrNotStream = errors.New("a regular file needs ReadAt or WriteAt")
	// ErrNoURing is wrapped, along with the reason, when io_uring cannot be used.
	ErrNoURing = errors.New("io_uring is unavailable")
)

// Backend names the kernel interface that does the I/O. Its text forms are
// "auto", "uring", "epoll" and "poll", so it works with [flag.TextVar].
type Backend string

const (
	// Auto is the first of the others that the system allows.
	Auto Backend = ""
	// URing is io_uring, which needs Linux 6.1. Container runtimes often forbid it.
	URing Backend = "uring"
	// Epoll needs Linux.
	Epoll Backend = "epoll"
	// Poll works on every Unix, and costs time in proportion to the descriptors.
	Poll Backend = "poll"
)

// String returns the text form.
func (b Backend) String() string { return cmp.Or(string(b), "auto") }

// MarshalText implements [encoding.TextMarshaler].
func (b Backend) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (b *Backend) UnmarshalText(text []byte) error {
	for _, known := range []Backend{Auto, URing, Epoll, Poll} {
		if string(text) == known.String() {
			*b = known
			return nil
		}
	}
	return fmt.Errorf("unknown back end %q: want auto, uring, epoll or poll", text)
}

// Config holds a proactor's options. The zero value is a good default.
type Config struct {
	// Backend is the kernel interface. With URing, New fails rather than fall back.
	Backend Backend
	// Ring sizes io_uring.
	Ring RingConfig
	// OpLimit bounds the operations that have been started and not completed.
	// Zero means 1,048,576.
	OpLimit int
	// PostLimit bounds the posted work that may wait. Zero means 1,048,576.
	PostLimit int
	// AfterRound, if set, runs on the loop at the end of every round.
	AfterRound func()
	// BusyPoll is how long the loop goes on polling, instead of sleeping, after a
	// round that ran a callback. That saves the time of a wake-up, and keeps a
	// processor busy for as long. Zero means never; a negative value is an error.
	BusyPoll time.Duration
	// Logger is told of panics in callbacks and release hooks. Nil means [slog.Default].
	Logger *slog.Logger
}

// RingConfig sizes io_uring. Small sizes cost speed and nothing else.
type RingConfig struct {
	// Entries is how many requests one system call can submit, a power of two up
	// to 32,768. Each takes 200 bytes of RLIMIT_MEMLOCK. Zero means 512.
	Entries int
	// Buffers is the most buffers that [Handle.Receive] may have the kernel fill in a
	// round, a power of two up to 32,768. Only 32 are used until more prove necessary,
	// and the memory of the others is freed a second or two after they were last
	// needed. Zero means 512.
	Buffers int
	// BufferSize is the size of each, up to 1 MiB. It bounds a piece of
	// Receive on every back end. Zero means 64 KiB.
	BufferSize int
}

const (
	defaultOpLimit = 1 << 20
	maxRingCount   = 1 << 15
	maxBufferSize  = 1 << 20
)

func (c Config) withDefaults() (Config, error) {
	c.OpLimit = cmp.Or(c.OpLimit, defaultOpLimit)
	c.Ring = RingConfig{cmp.Or(c.Ring.Entries, 512), cmp.Or(c.Ring.Buffers, 512), cmp.Or(c.Ring.BufferSize, 64<<10)}
	for _, n := range []int{c.Ring.Entries, c.Ring.Buffers} {
		if n > maxRingCount || bits.OnesCount(uint(n)) != 1 || n < 0 {
			return c, fmt.Errorf("ring entries and buffers must be powers of two up to %d, not %d", maxRingCount, n)
		}
	}
	if c.Ring.BufferSize < 0 || c.Ring.BufferSize > maxBufferSize {
		return c, fmt.Errorf("ring buffer size %d is not between 0 and %d", c.Ring.BufferSize, maxBufferSize)
	}
	if c.OpLimit < 0 || c.PostLimit < 0 {
		return c, errors.New("negative limit")
	}
	if c.BusyPoll < 0 {
		return c, fmt.Errorf("BusyPoll is negative: %v", c.BusyPoll)
	}
	return c, new(Backend).UnmarshalText([]byte(c.Backend.String()))
}
