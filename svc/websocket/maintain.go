package websocket

import (
	"context"
	"errors"
	"sync"

	"github.com/goace/goace/svc"
)

// A maintainer stands between a caller's context and the connector's. The connector would
// close the socket at once, so its context ends only after the closing handshake.
type maintainer struct {
	cfg        *Config
	target     target
	newHandler func() Handler

	outer, inner context.Context
	cancelInner  context.CancelFunc
	unwatch      func() bool

	mu   sync.Mutex
	open *Conn // nil between connections
}

func (d *Dialer) newMaintainer(ctx context.Context, address string, newHandler func() Handler) (*maintainer, error) {
	t, err := d.parse(address)
	if err != nil {
		return nil, err
	}
	if newHandler == nil {
		return nil, t.describe(errors.New("nil handler function"))
	}
	m := &maintainer{cfg: &d.cfg, target: t, newHandler: newHandler, outer: ctx}
	m.inner, m.cancelInner = context.WithCancel(context.WithoutCancel(ctx))
	m.unwatch = context.AfterFunc(ctx, m.stopIfDue)
	m.stopIfDue()
	return m, nil
}

func (m *maintainer) newSession() svc.Handler {
	h := m.newHandler()
	if h == nil {
		return nil // which the connector refuses
	}
	s := newClientSession(m.inner, m.cfg, m.target, h)
	s.track = m.setOpen
	return s
}

func (m *maintainer) setOpen(c *Conn) {
	m.mu.Lock()
	m.open = c
	m.mu.Unlock()
	m.stopIfDue()
}

func (m *maintainer) stopIfDue() {
	if m.outer.Err() == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.open != nil {
		_ = m.open.Close(GoingAway, "")
	} else {
		m.cancelInner()
	}
}

// finish takes the connector's result, and returns the caller's.
func (m *maintainer) finish(err error) error {
	m.unwatch()
	m.cancelInner()
	if errors.Is(err, context.Canceled) {
		return m.outer.Err()
	}
	return err
}
