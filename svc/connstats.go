package svc

import (
	"strings"
	"sync/atomic"
	"time"
)

// ConnStats is a snapshot of one connection.
type ConnStats struct {
	BytesIn, BytesOut int64 // from and to the kernel, so TLS records count in full
	Queued            int64 // as [Conn.Queued] reports
	// Held is the input that waits for the handler, for [Workers] or for a [NetConn]'s reader,
	// or that is an unfinished frame.
	Held int64
	// Dropped counts the messages that groups with [DropForSlow] have left out.
	Dropped int64
	// Age is the time since the engine got the connection, and Idle that since it last read or
	// wrote. They are in tenths of a second.
	Age, Idle time.Duration
	Paused    PauseReasons
}

// PauseReasons is a set of the reasons for which a connection's input waits.
type PauseReasons uint8

// The reasons for a pause.
const (
	// PausedByCall stands for [Conn.Pause], which Forward, groups and streams call too.
	PausedByCall PauseReasons = 1 << iota
	// PausedByCongestion says that the connection's own output is congested.
	PausedByCongestion
	// PausedByWorkers says that too many of its messages wait for [Workers].
	PausedByWorkers
)

// String lists the reasons, and is empty if there are none.
func (r PauseReasons) String() string {
	var names []string
	for i, name := range [...]string{"call", "congestion", "workers"} {
		if r&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}

// traffic counts what a connection has read and written. Any goroutine may read it.
type traffic struct {
	bytesIn, bytesOut atomic.Int64
	born              tick
	active            atomic.Uint32 // a tick
}

func (t *traffic) begin(now tick) {
	t.born = now
	t.active.Store(uint32(now))
}

func (t *traffic) noteActive(now tick) {
	if t.active.Load() < uint32(now) {
		t.active.Store(uint32(now))
	}
}

// Stats returns the connection's figures, even while its loop is blocked. They are not all
// read at the same instant.
func (c *Conn) Stats() ConnStats {
	active, now := tick(c.traffic.active.Load()), c.loop.tickNow()
	return ConnStats{
		BytesIn:  c.traffic.bytesIn.Load(),
		BytesOut: c.traffic.bytesOut.Load(),
		Queued:   c.out.queued(),
		Held:     c.memory.held.load() + c.waitingBytes(),
		Age:      time.Duration(now-c.traffic.born) * tickLength,
		Idle:     time.Duration(now-active) * tickLength,
		Dropped:  c.droppedMessages(),
		Paused:   c.pauseReasons(),
	}
}

func (c *Conn) pauseReasons() (r PauseReasons) {
	flags := c.in.loadFlags()
	if flags&pauses != 0 {
		r |= PausedByCall
	}
	if flags&keepReading == 0 && c.out.congested() {
		r |= PausedByCongestion
	}
	if flags&mailboxFull != 0 {
		r |= PausedByWorkers
	}
	return r
}

func (c *Conn) countInput(n int64) {
	c.traffic.noteActive(c.loop.meter.tick)
	c.traffic.bytesIn.Add(n)
	c.loop.counters.bytesIn.Add(n)
}

func (c *Conn) countOutput(n int64, now tick) {
	c.traffic.noteActive(now)
	c.traffic.bytesOut.Add(n)
	c.loop.counters.bytesOut.Add(n)
}
