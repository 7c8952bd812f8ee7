package svc

import (
	"sync"
	"sync/atomic"
)

// Stats is a snapshot of an engine. The counts are since it started.
type Stats struct {
	Backend Backend
	Loops   int

	Connections int64 // now, including those in a handshake or closing
	Adopted     int64 // ever
	Handshakes  int64 // now, of those that [Config.HandshakeLimit] counts

	BytesIn, BytesOut int64 // from and to the kernel, so TLS records count in full
	Queued            int64 // accepted for sending and not yet written
	Held              int64 // as [ConnStats.Held]

	MemoryBudget, MemoryUsed int64 // the limit, and what counts against it now; zero without one

	Pauses int64 // times that input was made to wait
	Errors int64 // connections that ended with a cause
	Panics int64 // in connections' callbacks
	Stalls int64 // callbacks that passed [Config.StallThreshold]
	Closes CloseCounts
}

type counters struct {
	connections, adopted, bytesIn, bytesOut, queued, held, pauses, errors, panics, stalls atomic.Int64

	closesMu sync.Mutex
	closes   CloseCounts
}

// Stats returns the engine's figures. They are not all read at the same instant.
func (e *Engine) Stats() Stats {
	s := Stats{Backend: e.backend, Loops: len(e.loops), Handshakes: int64(e.handshakes.count())}
	for _, l := range e.loops {
		c := &l.counters
		s.Connections += c.connections.Load()
		s.Adopted += c.adopted.Load()
		s.BytesIn += c.bytesIn.Load()
		s.BytesOut += c.bytesOut.Load()
		s.Queued += c.queued.Load()
		s.Pauses += c.pauses.Load()
		s.Errors += c.errors.Load()
		s.Panics += c.panics.Load()
		s.Held += c.held.Load()
		s.Stalls += c.stalls.Load()
		c.closesMu.Lock()
		s.Closes.add(&c.closes)
		c.closesMu.Unlock()
	}
	if b := e.budget; b != nil {
		s.MemoryBudget, s.MemoryUsed = b.limit, max(b.used.Load(), 0)
	}
	s.Held = max(s.Held, 0)
	s.Queued = max(s.Queued, 0) // a loop can write bytes before their sender has counted them
	return s
}
