package connector

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/goace/goace/svc"
)

// maxPendingEvents is how many events a maintainer can have posted at a time: the end of
// its context, that of the engine, and either its timer or two for an attempt.
const maxPendingEvents = 4

// A maintainer is the state of one Maintain or BeginMaintain. Its methods are events,
// which post runs one at a time.
type maintainer struct {
	connector        *Connector
	ctx              context.Context
	network, address string
	newHandler       func() svc.Handler
	backoff          Backoff
	done             func(error)
	post             func(event func()) // never waits, and any goroutine may call it
	engineStops      atomic.Bool

	release  func()      // lets the engine finish its shutdown
	unwatch  func() bool // stops watching ctx
	ceiling  time.Duration
	retry    *time.Timer
	current  *maintained // nil between attempts
	finished bool
}

// maintained is what a maintainer has been told of one attempt and its connection.
type maintained struct {
	attempt    *Attempt
	doneAt     time.Time // zero until the attempt has ended
	closed     bool
	closeCause error
}

func (m *maintainer) start() {
	b := &m.backoff
	b.Min = cmp.Or(b.Min, min(100*time.Millisecond, cmp.Or(b.Max, time.Hour)))
	b.Max = cmp.Or(b.Max, max(30*time.Second, b.Min))
	if m.newHandler == nil || b.Min < 0 || b.Max < b.Min {
		m.finish(fmt.Errorf("connector: maintain %s: nil handler function, or a back-off that is negative or falls", m.address))
		return
	}
	var err error
	m.release, err = m.connector.engine.Hold(func() {
		m.engineStops.Store(true)
		m.post(m.interrupt)
	})
	if err != nil {
		m.finish(fmt.Errorf("connector: maintain %s: %w", m.address, err))
		return
	}
	m.unwatch = context.AfterFunc(m.ctx, func() { m.post(m.interrupt) })
	m.ceiling = b.Min
	m.connect()
}

// finishIfInterrupted finishes if the engine is stopping or ctx has ended, and reports
// whether m has finished.
func (m *maintainer) finishIfInterrupted() bool {
	if m.engineStops.Load() {
		m.finish(svc.ErrStopped)
	} else if err := m.ctx.Err(); err != nil {
		m.finish(err)
	}
	return m.finished
}

// interrupt acts on the end of ctx or of the engine. An attempt in progress watches both
// itself, and the engine tells an open connection of its own end.
func (m *maintainer) interrupt() {
	switch now := m.current; {
	case now == nil:
		m.finishIfInterrupted()
	case m.ctx.Err() != nil && !now.doneAt.IsZero() && now.attempt.err == nil:
		_ = now.attempt.conn.Close()
	}
}

func (m *maintainer) connect() {
	if m.finishIfInterrupted() {
		return
	}
	a := m.connector.newAttempt(m.network, m.address, m.newHandler(), nil)
	now := &maintained{attempt: a}
	a.onDone = func() {
		m.post(func() {
			now.doneAt = time.Now()
			m.interrupt()
			m.retryIfOver()
		})
	}
	a.onClose = func(cause error) {
		m.post(func() {
			now.closed, now.closeCause = true, cause
			m.retryIfOver()
		})
	}
	m.current = now
	a.start(m.ctx, a.findTargetsLocked)
}

// retryIfOver schedules the next attempt once the present one has ended, and its
// connection has closed if it had one.
func (m *maintainer) retryIfOver() {
	now, b := m.current, &m.backoff
	if now.doneAt.IsZero() || now.attempt.conn != nil && !now.closed {
		return
	}
	m.current = nil
	failure, cause := now.attempt.err, cmp.Or(now.attempt.err, now.closeCause)
	switch {
	case m.finishIfInterrupted():
		return
	case errors.Is(cause, svc.ErrStopped), errors.As(failure, new(badArgument)):
		m.finish(cause)
		return
	case failure == nil && time.Since(now.doneAt) >= b.Max:
		m.ceiling = b.Min
	}
	wait := m.ceiling - rand.N(m.ceiling/2+1)
	m.ceiling += min(m.ceiling, b.Max-m.ceiling)
	if b.OnRetry != nil {
		b.OnRetry(cause, wait)
	}
	m.retry = time.AfterFunc(wait, func() { m.post(m.connect) })
}

// finish frees what m holds, and calls done. Only the first call counts.
func (m *maintainer) finish(err error) {
	if m.finished {
		return
	}
	m.finished = true
	if m.release != nil {
		defer m.release()
	}
	if m.unwatch != nil {
		m.unwatch()
	}
	if m.retry != nil {
		m.retry.Stop()
	}
	if m.done != nil {
		m.done(err)
	}
}
