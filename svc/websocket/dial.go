package websocket

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	"github.com/goace/goace/connector"
	"github.com/goace/goace/svc"
)

// A Dialer makes the client's end of WebSocket connections. It follows no redirect and
// uses no HTTP proxy. It needs no closing.
type Dialer struct {
	cfg           Config
	plain, secure *connector.Connector
}

// NewDialer checks cfg and returns a dialer whose connections live on engine.
func NewDialer(engine *svc.Engine, cfg Config) (*Dialer, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, fmt.Errorf("websocket: %w", err)
	}
	// A server stops reading while its output is congested, so the client must not do so too.
	cfg.Connector.Conn.KeepReading = true
	cfg.Connector.Timeout = cmp.Or(cfg.Connector.Timeout, 30*time.Second)
	plain, secure := cfg.Connector, cfg.Connector
	plain.TLS, secure.TLS = nil, cmp.Or(secure.TLS.Clone(), new(tls.Config))
	secure.TLS.NextProtos = []string{"http/1.1"}

	d := &Dialer{cfg: cfg}
	if d.plain, err = connector.New(engine, plain); err == nil {
		d.secure, err = connector.New(engine, secure)
	}
	if err != nil {
		return nil, fmt.Errorf("websocket: %w", err)
	}
	return d, nil
}

// A target is a parsed ws or wss address.
type target struct {
	url       *url.URL
	hostPort  string
	connector *connector.Connector
}

func (d *Dialer) parse(address string) (target, error) {
	u, err := url.Parse(address)
	if parse, ok := errors.AsType[*url.Error](err); ok {
		return target{}, fmt.Errorf("websocket: dial: %w", parse.Err) // the address may hold a secret
	}
	t, port := target{url: u, connector: d.plain}, "80"
	if u.Scheme == "wss" {
		t.connector, port = d.secure, "443"
	}
	if u.Scheme != "ws" && u.Scheme != "wss" || u.Hostname() == "" || u.User != nil || u.Fragment != "" {
		return t, t.describe(errors.New("the address must be ws:// or wss:// and a host, with no user and no fragment"))
	}
	t.hostPort = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))
	return t, nil
}

// describe leaves out the query, which often holds a token.
func (t target) describe(err error) error {
	return fmt.Errorf("websocket: dial %s://%s%s: %w", t.url.Scheme, t.url.Host, t.url.EscapedPath(), err)
}

// Dial connects to a ws or wss address, and waits until h has had HandleOpen. ctx limits
// only the attempt. If it fails, h gets no callback. A server's refusal is a [*RefusedError].
func (d *Dialer) Dial(ctx context.Context, address string, h Handler) (c *Conn, err error) {
	finished := make(chan struct{})
	if err := d.Begin(ctx, address, h, func(opened *Conn, failure error) {
		c, err = opened, failure
		close(finished)
	}); err != nil {
		return nil, err
	}
	<-finished
	return c, err
}

// Begin is like Dial, but does not wait. Its own error is for an invalid argument. Otherwise
// done, if it is not nil, is called once with the outcome, as by [connector.Connector.Begin].
func (d *Dialer) Begin(ctx context.Context, address string, h Handler, done func(*Conn, error)) error {
	t, err := d.parse(address)
	if err != nil {
		return err
	}
	if h == nil {
		return t.describe(errors.New("nil handler"))
	}
	s := newClientSession(ctx, &d.cfg, t, h)
	s.done = done
	t.connector.Begin(ctx, "tcp", t.hostPort, s, func(_ *svc.Conn, err error) {
		if err != nil {
			s.report(nil, err)
		}
	})
	return nil
}

// Maintain keeps one connection to address, as [connector.Connector.Maintain] does, with a
// new handler for each attempt. When ctx ends it closes the connection with [GoingAway].
func (d *Dialer) Maintain(ctx context.Context, address string, newHandler func() Handler, b connector.Backoff) error {
	m, err := d.newMaintainer(ctx, address, newHandler)
	if err != nil {
		return err
	}
	return m.finish(m.target.connector.Maintain(m.inner, "tcp", m.target.hostPort, m.newSession, b))
}

// BeginMaintain is like Maintain, but does not wait; see [connector.Connector.BeginMaintain].
// Its own error is for an invalid address or a nil newHandler, and done is then not called.
func (d *Dialer) BeginMaintain(ctx context.Context, address string, newHandler func() Handler, b connector.Backoff, done func(error)) error {
	m, err := d.newMaintainer(ctx, address, newHandler)
	if err != nil {
		return err
	}
	m.target.connector.BeginMaintain(m.inner, "tcp", m.target.hostPort, m.newSession, b, func(err error) {
		if err = m.finish(err); done != nil {
			done(err)
		}
	})
	return nil
}
