package main

import (
	"math"
	"time"
)

const (
	// reportEvery is how many bytes an instance takes from another before it says so.
	reportEvery = 256 << 10
	// maxLead is how many bytes an instance may publish beyond what another has reported.
	maxLead = 4 << 20
	// maxInstances bounds the maps, which are emptied when they are full.
	maxInstances = 4096
)

// progress follows how far the instances have read each other's messages. Redis does not
// slow a publisher down for a subscriber: it disconnects the subscriber.
type progress struct {
	sources map[uint64]source // the instances that this one reads
	readers map[uint64]report // the instances that read this one
}

type source struct{ read, reported uint64 }

type report struct {
	position uint64
	at       time.Time
}

// read notes a message from an instance, and says whether to report its position. It is not
// fresh if Redis took it from an abandoned connection after the next connection's messages.
func (p *progress) read(instance, position uint64) (fresh, mustReport bool) {
	s := p.sources[instance]
	if position <= s.read {
		return false, false
	}
	s.read = position
	if mustReport = s.read-s.reported >= reportEvery; mustReport {
		s.reported = s.read
	}
	putBounded(&p.sources, instance, s)
	return true, mustReport
}

// reported notes that an instance has read this one's messages up to position.
func (p *progress) reported(instance, position uint64, now time.Time) {
	putBounded(&p.readers, instance, report{position, now})
}

// limit returns the position up to which this instance may publish. It forgets the readers
// that have been silent for redisTimeout, since they may be gone.
func (p *progress) limit(now time.Time) uint64 {
	slowest := uint64(math.MaxUint64 - maxLead)
	for instance, r := range p.readers {
		if now.Sub(r.at) > redisTimeout {
			delete(p.readers, instance)
		} else {
			slowest = min(slowest, r.position)
		}
	}
	return slowest + maxLead
}

func putBounded[V any](m *map[uint64]V, instance uint64, v V) {
	if *m == nil || len(*m) >= maxInstances {
		*m = map[uint64]V{}
	}
	(*m)[instance] = v
}
