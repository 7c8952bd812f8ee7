package acceptor

import (
	"errors"
	"io"

	"github.com/goace/goace/svc"
)

// With Config.Proxy, the client is not known until the engine has the connection and has
// read its header. This file finishes the admission then, or undoes it.

// proxyConfig returns the configuration for a service that reports to h, or nil.
func (a *Acceptor) proxyConfig(h hooks) *svc.ProxyConfig {
	if a.cfg.Proxy == nil {
		return nil
	}
	cfg := *a.cfg.Proxy
	check := cfg.Check
	cfg.Check = func(c *svc.Conn) error {
		if a.cfg.Validate != nil && !a.validateProxied(c) {
			return ErrRejected
		}
		if check != nil {
			if err := check(c); err != nil {
				return err
			}
		}
		if h.admitted != nil {
			h.admitted(a, c)
		}
		return nil
	}
	return &cfg
}

func (a *Acceptor) validateProxied(c *svc.Conn) bool {
	a.validateMu.Lock()
	defer a.validateMu.Unlock()
	return a.validate(c.LocalAddr(), c.RemoteAddr())
}

// failedAtProxy reports whether a connection that never opened was not admitted either.
func failedAtProxy(cause error) bool {
	return errors.Is(cause, svc.ErrProxyHeader) || errors.Is(cause, svc.ErrProxyRefused)
}

// undoAdmission ends a connection that failed at its header. It counts and logs that, and gives
// back the permit or the AcceptOnce that it took.
func (a *Acceptor) undoAdmission(once *Oneshot, cause error) {
	a.update(func() {
		if errors.Is(cause, ErrRejected) {
			a.stats.Rejected++
		} else {
			a.stats.ProxyFailures++
		}
	})
	switch {
	case errors.Is(cause, ErrRejected):
	case errors.Is(cause, svc.ErrProxyRefused):
		a.warn("refusing a connection's PROXY header", "error", cause)
	case !errors.Is(cause, io.EOF): // a peer that leaves without a byte is usually a health check
		a.warn("connection has no valid PROXY header", "error", cause)
	}
	a.connectionEnded(hooks{}, cause)
	if once != nil {
		a.returnOneshot(once)
	} else if a.cfg.Manual {
		a.Permit(1)
	}
}
