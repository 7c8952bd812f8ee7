package svc

import (
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/goace/goace/internal/closed"
	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/internal/tlspump"
)

// Errors of calls.
var (
	// ErrStopped means that the engine is closed or shutting down. It is also the
	// cause for connections that this cuts short. It matches [net.ErrClosed] too.
	ErrStopped = closed.Error("engine has stopped")
	// ErrClosed means that the connection is closed or closing, or has ended its
	// output. It is [net.ErrClosed].
	ErrClosed = net.ErrClosed
	// ErrSendLimit means that a send would exceed [ConnConfig.SendLimit], or that
	// a [Group] has too large a backlog.
	ErrSendLimit = errors.New("send queue is at its limit")
)

// Causes that HandleClose may be given, wrapped. Others come from the system
// as a [*net.OpError], or from crypto/tls, package frame or the handler itself.
var (
	// ErrUnsent joins another cause if accepted bytes never reached the kernel.
	// [Conn.Queued] then says how many.
	ErrUnsent = errors.New("bytes were left unsent")
	// ErrUnconfirmed means that the peer had not closed by the end of [ConnConfig.Linger], on
	// a system that cannot tell what the peer has received, such as gVisor. The kernel has all
	// the output, and after Close it goes on sending. ErrUnconfirmed joins any earlier
	// cause, and without one the cause matches [ErrLinger] too. Windows can tell only that
	// the peer has everything, so there it also stands for a peer that has stopped reading.
	ErrUnconfirmed = errors.New("delivery is unconfirmed: peer did not close in time")
	// ErrAborted follows [Conn.Abort].
	ErrAborted = errors.New("connection aborted")
	// ErrTruncated means that a TLS peer's input ended without close_notify, so
	// an attacker may have cut it short. It matches [io.ErrUnexpectedEOF].
	ErrTruncated = tlspump.ErrTruncated
	// ErrHandshakeLimit means that a handshake gave way to a newer one; see
	// [Config.HandshakeLimit].
	ErrHandshakeLimit = errors.New("too many TLS handshakes are in progress")
	// ErrEarlyInput means that plain input followed the message at which
	// [Conn.StartTLS] was called.
	ErrEarlyInput = errors.New("plain input arrived behind the request for TLS")
	// ErrProxyHeader means that a PROXY header was missing, malformed, too large or late; see
	// [ProxyConfig]. The cause also matches [ErrOpenTimeout] if it was late, and [io.EOF] if
	// the peer left without sending anything.
	ErrProxyHeader = errors.New("no valid PROXY header")
	// ErrProxyRefused means that the sender is not in [ProxyConfig.Trusted], or that
	// [ProxyConfig.Check] or an acceptor's Validate turned the connection down.
	ErrProxyRefused = errors.New("PROXY header refused")
	// ErrMemoryBudget means that the connection was among the largest when the engine
	// reached [Config.MemoryBudget].
	ErrMemoryBudget = errors.New("memory budget exceeded")
	// ErrSlowMember means that a [Group] closed a member that had fallen too far behind.
	ErrSlowMember = errors.New("member of a group is too slow")
)

// The causes that stand for the times in [ConnConfig]. Each also matches
// [os.ErrDeadlineExceeded], though not as the error of a [NetConn], which it has ended.
var (
	ErrIdleTimeout  = timeout("connection was idle")
	ErrReadTimeout  = timeout("peer sent nothing")
	ErrWriteTimeout = timeout("peer took nothing")
	ErrFrameTimeout = timeout("peer did not finish a frame")
	ErrOpenTimeout  = timeout("handshake or first read did not finish")
	ErrLinger       = timeout("peer did not take all before the close")
)

func timeout(what string) error { return fmt.Errorf("%s: %w", what, os.ErrDeadlineExceeded) }

// PanicError is the cause after a callback panicked. Its field Value holds what
// was passed to panic, and Stack the stack trace.
type PanicError = panics.Error
