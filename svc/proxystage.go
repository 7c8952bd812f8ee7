package svc

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/goace/goace/internal/proxyproto"
)

// This file is the stage of establish that reads a PROXY header. Until the header has been
// accepted, all input is held and TLS sees none of it. It runs on the loop.

// proxyState belongs to a connection whose service has a ProxyConfig.
type proxyState struct {
	header atomic.Pointer[proxyproto.Header] // any goroutine may load it
	parser *proxyproto.Parser                // nil once the header has been accepted
}

// proxy returns nil if the connection expects no header. Any goroutine may call it.
func (c *Conn) proxy() *proxyState {
	if cold := c.cold.Load(); cold != nil {
		return cold.proxy.Load()
	}
	return nil
}

func (c *Conn) expectProxyHeader() {
	c.needCold().proxy.Store(&proxyState{parser: &proxyproto.Parser{MaxSize: c.cfg.Proxy.MaxHeaderSize}})
	if !c.cfg.Proxy.trusts(c.peerIP) {
		c.abortWithReset(fmt.Errorf("%w: the sender is not a trusted proxy", ErrProxyRefused))
	}
}

// awaitsProxyHeader stays true for good if the header is bad or refused.
func (c *Conn) awaitsProxyHeader() bool {
	p := c.proxy()
	return p != nil && p.parser != nil
}

// continueProxyHeader reports whether the header has now been read and accepted.
func (c *Conn) continueProxyHeader() bool {
	p, s := c.proxy(), c.session()
	// A closing connection goes on only if its output waits for a handshake.
	if c.state.phase() >= phaseAborting || c.state.closing() && !s.handshaking() {
		return false
	}
	h, err := c.parseProxyHeader(p.parser)
	if err != nil {
		c.abortWithReset(fmt.Errorf("%w: %w", ErrProxyHeader, err))
	}
	if h == nil {
		return false
	}
	p.header.Store(h)
	if !c.checkProxyHeader() {
		return false
	}
	if p.parser = nil; c.state.phase() >= phaseAborting {
		return false // Check has aborted it
	}
	if s != nil {
		c.feedHeldInput(s)
	}
	return true
}

// parseProxyHeader takes held input up to the end of the header, or all of it if the header
// is unfinished. It then returns nil.
func (c *Conn) parseProxyHeader(parser *proxyproto.Parser) (*proxyproto.Header, error) {
	defer c.in.shrink()
	for c.in.held() > 0 {
		b := c.in.takePiece()
		h, used, err := parser.Feed(b.Bytes())
		c.in.unread(c.inputFormat(), b.Discard(used))
		if h != nil || err != nil {
			return h, err
		}
	}
	switch {
	case !c.in.is(peerEnded):
		return nil, nil
	case parser.Started():
		return nil, io.ErrUnexpectedEOF
	}
	return nil, io.EOF
}

// checkProxyHeader reports whether ProxyConfig.Check accepts the connection.
func (c *Conn) checkProxyHeader() (accepted bool) {
	defer c.recover()
	if check := c.cfg.Proxy.Check; check != nil {
		if err := check(c); err != nil {
			c.abortWithReset(fmt.Errorf("%w: %w", ErrProxyRefused, err))
			return false
		}
	}
	return true
}

// withProxyStage adds one of the stage's two errors to a cause that ended the connection
// within it, such as a timeout or a reset. The engine's stop is no fault of the header.
func (c *Conn) withProxyStage(cause error) error {
	switch {
	case cause == nil, !c.awaitsProxyHeader(), errors.Is(cause, ErrProxyHeader), errors.Is(cause, ErrProxyRefused):
		return cause
	case c.parsedProxyHeader() != nil:
		return fmt.Errorf("%w: %w", ErrProxyRefused, cause)
	case errors.Is(cause, ErrStopped), errors.Is(cause, ErrAborted):
		return cause
	}
	return fmt.Errorf("%w: %w", ErrProxyHeader, cause)
}

// dropOpenTimer frees the timeouts if only OpenTimeout needed them. They would otherwise be
// most of what a proxy adds to an idle connection.
func (c *Conn) dropOpenTimer() {
	t := c.timeouts()
	if t == nil || t.started() || t.graceSince != 0 || t.flushBy != 0 {
		return
	}
	if t.timer != nil {
		t.timer.Cancel()
	}
	c.cold.Load().timeouts = nil
}
