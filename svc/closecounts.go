package svc

import (
	"errors"
	"net"
	"os"
	"slices"

	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/module/frame"
)

// CloseCounts counts the connections that have ended, each once, by its cause.
type CloseCounts struct {
	Orderly  int64 // with none
	Network  int64 // an error of the socket, such as the peer's reset
	Timeout  int64 // a time limit, such as those of [ConnConfig]
	Protocol int64 // a failure of TLS, a bad frame or a bad PROXY header
	Slow     int64 // [ErrSlowMember] or [ErrSendLimit]
	Memory   int64 // [ErrMemoryBudget] or [ErrHandshakeLimit]
	Aborted  int64 // [ErrAborted]
	Stopped  int64 // [ErrStopped]
	Panic    int64
	Other    int64 // such as a handler's own error
}

func (n *CloseCounts) add(m *CloseCounts) {
	n.Orderly += m.Orderly
	n.Network += m.Network
	n.Timeout += m.Timeout
	n.Protocol += m.Protocol
	n.Slow += m.Slow
	n.Memory += m.Memory
	n.Aborted += m.Aborted
	n.Stopped += m.Stopped
	n.Panic += m.Panic
	n.Other += m.Other
}

// counterFor returns the field that counts cause. inHandshake says that TLS had yet to be established.
func (n *CloseCounts) counterFor(cause error, inHandshake bool) (counter *int64) {
	if cause == nil {
		return &n.Orderly
	}
	defer func() {
		if recover() != nil { // in a method of the user's error, such as that of a nil pointer
			counter = &n.Other
		}
	}()
	is := func(targets ...error) bool {
		return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(cause, target) })
	}
	_, panicked := errors.AsType[*PanicError](cause)
	_, violated := errors.AsType[framing.Violation](cause)
	// Package crypto/tls gives alerts, sent and received, these two operations.
	op, isOp := errors.AsType[*net.OpError](cause)
	alert := isOp && (op.Op == "local error" || op.Op == "remote error")
	switch {
	case panicked:
		return &n.Panic
	case is(ErrMemoryBudget, ErrHandshakeLimit):
		return &n.Memory
	case is(ErrSlowMember, ErrSendLimit):
		return &n.Slow
	case is(ErrStopped):
		return &n.Stopped
	case is(ErrAborted):
		return &n.Aborted
	case is(os.ErrDeadlineExceeded):
		return &n.Timeout
	case isOp && !alert:
		return &n.Network
	case alert, inHandshake, violated,
		is(ErrTruncated, ErrEarlyInput, ErrProxyHeader, ErrProxyRefused, frame.ErrTooLarge, frame.ErrTooShort, frame.ErrTruncated):
		return &n.Protocol
	}
	return &n.Other
}

func (c *Conn) countClose(cause error) {
	counters, s := &c.loop.counters, c.session()
	// A user's error has methods of its own, so it is looked at outside the lock.
	counter := counters.closes.counterFor(cause, s != nil && !s.established.Load())
	counters.closesMu.Lock()
	defer counters.closesMu.Unlock()
	*counter++
}
