package svc

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/proactor"
)

// Backend names the kernel interface under an engine. Its text forms are "auto",
// "uring", "epoll" and "poll", so it works with [flag.TextVar].
type Backend = proactor.Backend

// The back ends. Auto is the first of the others that the system allows.
const (
	Auto  = proactor.Auto
	URing = proactor.URing
	Epoll = proactor.Epoll
	Poll  = proactor.Poll
)

// Config holds an engine's options. The zero value is a good default.
type Config struct {
	Backend Backend
	// Loops is the number of event loops. Zero means GOMAXPROCS.
	Loops int
	// Ring sizes each loop's io_uring. A MemoryBudget lowers the default of its Buffers.
	Ring proactor.RingConfig
	// PostLimit bounds the posted functions that may wait for one loop. Zero
	// means 1,048,576.
	PostLimit int
	// HandshakeLimit bounds the TLS handshakes that peers have begun and not
	// finished. One more closes the oldest, so stalling keeps nobody out, and a
	// peer that has sent nothing does not count. Zero means 8,192. Only about
	// GOMAXPROCS handshakes compute at a time.
	HandshakeLimit int
	// BusyPoll is how long a loop that has had work goes on polling before it sleeps.
	// That shortens a lone connection's round trip, and keeps a processor busy under
	// any steady load. An idle engine still uses no CPU. Zero means none.
	BusyPoll time.Duration
	// StallThreshold is how long a callback may hold a loop before the logger gets a warning,
	// up to a quarter late, with the connection and the loop's stack. That happens once, while
	// the callback is still running. Taking the stack stops the process for a time that grows
	// with its goroutines. Zero means one second, and a negative value never.
	StallThreshold time.Duration
	// MemoryBudget, if positive, bounds the bytes that all connections together keep: the
	// input that [ConnStats.Held] counts, the room reserved for unfinished frames, and output
	// that the peer has not taken. Above it, the connections that keep the most are reset with
	// [ErrMemoryBudget], until the rest are within seven eighths of it. None is paused instead,
	// since pausing frees nothing and a half-received frame would then never end.
	//
	// A connection is measured when its loop has worked on it. Output that a [Group] shares counts
	// for each slow member, and the queues of a stream do not count. The garbage collector needs
	// room as well, so expect the process to take twice the budget, or set GOMEMLIMIT.
	MemoryBudget int64
	// Logger is told of panics, stalls and failing listeners, and at the debug level
	// of each connection that ends with an error. Nil means [slog.Default].
	Logger *slog.Logger
}

// ConnConfig holds the options of connections. The zero value is a good default.
type ConnConfig struct {
	// HighWater is the number of queued bytes at which a connection is congested,
	// and LowWater that at which it no longer is. Zero means 256 KiB, and a
	// quarter of HighWater.
	HighWater, LowWater int
	// SendLimit is the most that may be queued. One message of any size is taken
	// by an empty queue, and from [Conn.SendWait] by one that is not congested. Zero
	// means 64 MiB, or twice HighWater if that is more.
	// Leave room above HighWater for the answer to one input, which without
	// Framing may be as long as 64 KiB or the ring's BufferSize, whichever is more.
	SendLimit int
	// KeepReading lets input arrive during congestion. Set it where output is no
	// reply to input, as in a client that pipelines requests: if both ends stop
	// reading, neither goes on.
	KeepReading bool

	// Framing, if not nil, has the handler given whole frames, and each message
	// that is sent encoded as one. Frames may share a buffer, so clone one before
	// setting its type or attaching a value.
	Framing *frame.Format

	// BufferSize, if positive, holds output back until that many bytes are
	// queued, or until [Conn.Flush], a close or congestion.
	BufferSize int
	// BufferDelay, if positive, holds output back likewise, but for no longer
	// than this.
	BufferDelay time.Duration

	// IdleTimeout limits the time with no traffic either way, ReadTimeout that
	// with no input while input is wanted, and WriteTimeout that in which the peer
	// takes none of what is queued. Each leads to HandleTimeout, up to a quarter
	// late while output is stalled. Zero means no limit. With TCP on Linux, bytes that
	// the kernel holds count as queued, and as traffic only once the peer takes some.
	//
	// These and the three below leave out time in which the loop was blocked or the
	// process stopped: the last eight such stalls that took an eighth of the limit or more.
	IdleTimeout, ReadTimeout, WriteTimeout time.Duration
	// FrameTimeout limits the time from a frame's first byte to its last, so that a peer
	// cannot keep a buffer by trickling. It closes the connection with [ErrFrameTimeout], and
	// leaves out the time for which input is paused. It also limits a TLS record, unless the
	// session was taken over from a [crypto/tls.Conn]. Without Framing, see [Conn.SetUnfinished].
	// It does not see a frame that a module of a stream collects. Zero means no limit.
	FrameTimeout time.Duration
	// OpenTimeout limits a TLS handshake, and an acceptor's PROXY header and first
	// read. Zero means 10 seconds.
	OpenTimeout time.Duration
	// Linger is how long [Conn.Close] goes on sending. After a callback's [io.EOF],
	// as by default at the peer's end of file and in a shutdown, it counts from the
	// last time that the peer took anything. Zero means 30 seconds.
	// An SO_LINGER with a time would block the loop, so on Linux closing turns it off.
	Linger time.Duration

	// KeepAlive is the quiet time after which TCP probes the peer. Zero means one
	// minute, and a negative value never.
	KeepAlive time.Duration
	// Nagle lets TCP delay small writes, by leaving TCP_NODELAY off.
	Nagle bool
}

func (c ConnConfig) withDefaults() (ConnConfig, error) {
	if min(c.HighWater, c.LowWater, c.SendLimit, c.BufferSize) < 0 {
		return c, errors.New("negative size in ConnConfig")
	}
	if min(c.BufferDelay, c.IdleTimeout, c.ReadTimeout, c.WriteTimeout, c.FrameTimeout, c.OpenTimeout, c.Linger) < 0 {
		return c, errors.New("negative time in ConnConfig")
	}
	c.HighWater = cmp.Or(c.HighWater, 256<<10)
	c.LowWater = cmp.Or(c.LowWater, c.HighWater/4)
	c.SendLimit = cmp.Or(c.SendLimit, max(64<<20, 2*c.HighWater, c.HighWater))
	c.OpenTimeout = cmp.Or(c.OpenTimeout, 10*time.Second)
	c.Linger = cmp.Or(c.Linger, 30*time.Second)
	if c.BufferDelay > 0 {
		c.BufferSize = cmp.Or(c.BufferSize, c.HighWater)
	}
	if c.LowWater > c.HighWater || c.HighWater > c.SendLimit {
		return c, fmt.Errorf("LowWater %d, HighWater %d and SendLimit %d are not in rising order", c.LowWater, c.HighWater, c.SendLimit)
	}
	return c, nil
}
