package websocket

import (
	"errors"
	"fmt"
	"os"

	"github.com/goace/goace/internal/buf/framing"
)

// The errors of calls, and the causes that HandleClose may be given, wrapped. Others come
// from package svc or from the handler itself.
var (
	// ErrHandshake means that the opening handshake was refused, by either end.
	ErrHandshake = errors.New("opening handshake failed")
	// ErrProtocol means that the peer sent a frame that RFC 6455 forbids.
	ErrProtocol error = framing.Violation("protocol error")
	// ErrInvalidData means that text is not UTF-8, or that a message cannot be inflated.
	ErrInvalidData error = framing.Violation("invalid message")
	// ErrTooLarge means that the peer's message exceeds [Config.MaxMessage].
	ErrTooLarge error = framing.Violation("message is too large")
	// ErrNoPong means that the peer did not answer a ping. It matches [os.ErrDeadlineExceeded].
	ErrNoPong = fmt.Errorf("peer did not answer a ping: %w", os.ErrDeadlineExceeded)
	// ErrNoClose means that the peer left, or [Config.CloseTimeout] passed, without a close
	// frame from it.
	ErrNoClose = errors.New("peer sent no close frame")
)

var errNotUTF8 = fmt.Errorf("%w: text is not UTF-8", ErrInvalidData)

func protocolError(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrProtocol, fmt.Sprintf(format, args...))
}

func handshakeError(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrHandshake, fmt.Sprintf(format, args...))
}
