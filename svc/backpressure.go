package svc

import (
	"context"
	"sync"
	"sync/atomic"
)

// A group holds its publishers back from a backlog of pauseBacklog, and refuses them
// from one of maxBacklog.
const pauseBacklog, maxBacklog = 256 << 10, 32 << 20

// A pressure is how much one loop or one member holds a group's publishers back.
type pressure uint8

const (
	noPressure pressure = iota
	pausePublishers
	refusePublishers
)

// backpressure sums the pressures on a group, and keeps the publishers that wait
// for them to end. Any goroutine may use it.
type backpressure struct {
	pausing, refusing atomic.Int32 // counts of those that press so much or more; changed under mu

	mu     sync.Mutex
	paused map[pausable]struct{}
	order  []pausable // the keys of paused, which resume in the order in which they paused
	ended  chan struct{}
}

type pausable interface {
	Pause()
	Resume()
}

func (b *backpressure) full() bool { return b.refusing.Load() > 0 }

// set changes one of the pressures, which the caller keeps.
func (b *backpressure) set(p *pressure, to pressure) {
	if *p == to {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.count(to, +1)
	b.count(*p, -1)
	if *p = to; b.pausing.Load() > 0 {
		return
	}
	for _, publisher := range b.order {
		publisher.Resume()
	}
	if b.paused, b.order = nil, nil; b.ended != nil {
		close(b.ended)
		b.ended = nil
	}
}

func (b *backpressure) count(p pressure, delta int32) {
	if p >= pausePublishers {
		b.pausing.Add(delta)
	}
	if p >= refusePublishers {
		b.refusing.Add(delta)
	}
}

// pause pauses publisher until there is no pressure, if there is any now.
func (b *backpressure) pause(publisher pausable) {
	if b.pausing.Load() == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, already := b.paused[publisher]; already || b.pausing.Load() == 0 {
		return
	}
	if b.paused == nil {
		b.paused = map[pausable]struct{}{}
	}
	b.paused[publisher], b.order = struct{}{}, append(b.order, publisher)
	publisher.Pause()
}

// wait returns when there has been a moment without pressure. The only error is ctx's.
func (b *backpressure) wait(ctx context.Context) error {
	if b.pausing.Load() == 0 {
		return nil
	}
	b.mu.Lock()
	if b.pausing.Load() == 0 {
		b.mu.Unlock()
		return nil
	}
	if b.ended == nil {
		b.ended = make(chan struct{})
	}
	ended := b.ended
	b.mu.Unlock()
	select {
	case <-ended:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
