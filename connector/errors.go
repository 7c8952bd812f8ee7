package connector

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

// A badArgument is a failure that would recur on every attempt, so Maintain does not
// retry after it.
type badArgument struct{ error }

func (e badArgument) Unwrap() error { return e.error }

// errorLocked returns the attempt's error. If no socket has connected, that matches what
// [net.Dialer] gives for the same cause. A later failure is that of the handshake or the
// handler, which crypto/tls does not report as one of dialling either.
func (a *Attempt) errorLocked(cause error) error {
	err := fmt.Errorf("connector: connect to %s: %w", a.address, cause)
	if a.conn != nil || a.network == "" {
		return sock.Matching(err)
	}
	timedOut := errors.Is(cause, context.DeadlineExceeded)
	contextEnded := timedOut || errors.Is(cause, context.Canceled)
	if contextEnded && a.dial.ctx == nil { // it had ended before the address was read
		var parseErr error
		a.dial.first, parseErr = inetaddr.Parse(a.address)
		a.dial.lookingUp = errors.Is(parseErr, inetaddr.ErrHostName) && a.network != "unix"
	}
	switch _, isDNS := errors.AsType[*net.DNSError](cause); {
	case a.dial.lookingUp && !isDNS && contextEnded:
		host, _, _ := net.SplitHostPort(a.address)
		cause = &net.DNSError{Err: cause.Error(), Name: host, UnwrapErr: cause, IsTimeout: timedOut, IsTemporary: timedOut}
	case timedOut && a.dial.first != (inetaddr.Addr{}):
		cause = sock.Matching(cause, os.ErrDeadlineExceeded)
	}
	if a.network == "unix" {
		return sock.Matching(err, sock.OpError("dial", a.network, nil, &net.UnixAddr{Net: "unix", Name: a.address}, cause))
	}
	var local inetaddr.Addr
	if a.dial.first != local {
		local = a.connector.cfg.Local
	}
	return sock.Matching(err, sock.DialError(a.network, local, a.dial.first, cause))
}
