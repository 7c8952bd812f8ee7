package svc

import (
	"strings"
	"sync/atomic"
)

// ConnStats is a snapshot of one connection.
type ConnStats struct {
	BytesIn, BytesOut int64 // from and to the kernel, so TLS records count in full
	Queued            int64 // as [Conn.Queued] reports
	Paused            PauseReasons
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
}

// Stats returns the connection's figures. They are not all read at the same instant.
func (c *Conn) Stats() ConnStats {
	return ConnStats{
		BytesIn:  c.traffic.bytesIn.Load(),
		BytesOut: c.traffic.bytesOut.Load(),
		Queued:   c.out.queued(),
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
	c.traffic.bytesIn.Add(n)
	c.loop.counters.bytesIn.Add(n)
}

func (c *Conn) countOutput(n int64) {
	c.traffic.bytesOut.Add(n)
	c.loop.counters.bytesOut.Add(n)
}
