package websocket

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"github.com/goace/goace/svc"
)

// A Code says why a connection was closed. Those from 4000 to 4999 are for applications.
type Code uint16

// The codes of RFC 6455 and of the IANA's registry.
const (
	NormalClosure      Code = 1000
	GoingAway          Code = 1001
	ProtocolError      Code = 1002
	UnsupportedData    Code = 1003
	NoStatus           Code = 1005 // stands for a close frame without a code
	AbnormalClosure    Code = 1006 // stands for no close frame, and cannot be sent
	InvalidData        Code = 1007
	PolicyViolation    Code = 1008
	MessageTooBig      Code = 1009
	MandatoryExtension Code = 1010
	InternalError      Code = 1011
	ServiceRestart     Code = 1012
	TryAgainLater      Code = 1013
	BadGateway         Code = 1014
)

// mayBeSent reports whether the code may stand in a close frame.
func (c Code) mayBeSent() bool {
	return c >= NormalClosure && c <= UnsupportedData || c >= InvalidData && c <= BadGateway || c >= 3000 && c <= 4999
}

// An ending is the state of the closing handshake.
type ending struct {
	// The close frame of this end.
	code   Code
	reason string

	// The loop's own. It writes the peer's code and reason under Conn.mu.
	cause          error
	sent, received bool
	refused        error // why the queue has not taken the close frame
	failed         bool  // the input cannot be parsed any further
	peerCode       Code
	peerReason     string
}

// result returns what ends the socket: the first failure, or else io.EOF if the handshake
// is complete, or else incomplete.
func (e *ending) result(incomplete error) error {
	if e.received {
		incomplete = io.EOF
	}
	return cmp.Or(e.cause, e.refused, incomplete)
}

// Close refuses further sends, and sends a close frame behind what is queued. HandleClose
// follows when the peer has answered. Close does not wait, and only its first call counts.
//
// It fails, and does nothing, for a code that cannot be sent, or a reason that is not UTF-8
// of at most 123 bytes. [NoStatus] sends a frame with no code, and takes no reason.
func (c *Conn) Close(code Code, reason string) error {
	if !code.mayBeSent() && (code != NoStatus || reason != "") {
		return c.describe("close", fmt.Errorf("code %d cannot be sent", code))
	}
	if len(reason) > maxControl-2 || !utf8.ValidString(reason) {
		return c.describe("close", fmt.Errorf("the reason must be UTF-8 of at most %d bytes", maxControl-2))
	}
	if !c.closing() {
		c.beginEnd(code, reason, nil)
		// The frame is sent on the loop, so that it cannot pass what a Writer is sending. Unlike
		// a post, a timer has no limit. It fails only if the socket is closing.
		_, _ = c.socket.Schedule(0, 0, func() error { c.sendClose(); return nil })
	}
	return nil
}

// PeerClose returns the code and the reason in the peer's close frame. The code is
// [AbnormalClosure] if none has come.
func (c *Conn) PeerClose() (Code, string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if end := c.ending.Load(); end != nil && end.peerCode != 0 {
		return end.peerCode, end.peerReason
	}
	return AbnormalClosure, ""
}

func (c *Conn) closing() bool { return c.ending.Load() != nil }

// beginEnd refuses further sends, and returns the ending, which an earlier call may have made.
func (c *Conn) beginEnd(code Code, reason string, cause error) *ending {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closing() {
		c.ending.Store(&ending{code: code, reason: reason, cause: cause})
	}
	return c.ending.Load()
}

// The rest of this file runs on the loop.

func (c *Conn) closeOnLoop(code Code, reason string, cause error) *ending {
	end := c.beginEnd(code, reason, cause)
	c.sendClose()
	return end
}

// closeOnError takes the result of a callback.
func (c *Conn) closeOnError(err error) {
	switch {
	case err == nil:
	case err == io.EOF: //nolint:errorlint // a wrapped one is a failure
		c.closeOnLoop(NormalClosure, "", nil)
	case c.closing() && errors.Is(err, svc.ErrClosed): // a send has lost a race with Close
	default:
		end := c.closeOnLoop(InternalError, "", err)
		end.cause = cmp.Or(end.cause, err)
	}
}

// sendClose sends the close frame unless it has been sent, and starts to wait for the peer.
func (c *Conn) sendClose() {
	end := c.ending.Load()
	if end.sent {
		return
	}
	end.sent = true
	c.leaveGroups()
	c.queueClose(end)
	if c.timer != nil {
		c.timer.Cancel()
	}
	c.keepAlive.written = c.socket.Stats().BytesOut
	c.timer, _ = c.socket.Schedule(c.cfg.CloseTimeout, c.cfg.CloseTimeout, c.checkClosing) // fails only if the socket is closing
}

// queueClose offers the close frame to the queue. If that is full, HandleDrain tries again.
func (c *Conn) queueClose(end *ending) {
	var payload []byte
	if end.code != NoStatus {
		payload = append(binary.BigEndian.AppendUint16(nil, uint16(end.code)), end.reason...)
	}
	end.refused = c.writeControl(nil, opClose, payload)
}

// checkClosing gives up on the closing handshake, unless the peer is still taking a backlog.
func (c *Conn) checkClosing() error {
	stats := c.socket.Stats()
	if taken := stats.BytesOut - c.keepAlive.written; taken > 2*(maxHeader+maxControl) { // more than the close frame
		c.keepAlive.written = stats.BytesOut
		return nil
	}
	if stats.Queued > 0 {
		c.abort(errCloseTimeout)
		return nil
	}
	return c.ending.Load().result(errCloseTimeout)
}

var errCloseTimeout = fmt.Errorf("%w: %w", ErrNoClose, os.ErrDeadlineExceeded)

// abort resets a connection whose peer takes nothing, so that its queue is freed at once.
func (c *Conn) abort(cause error) {
	end := c.beginEnd(0, "", cause)
	end.sent, end.cause = true, cmp.Or(end.cause, cause)
	c.socket.Abort()
}

// receiveClose answers the peer's close frame. An error ends the socket.
func (c *Conn) receiveClose(payload []byte) error {
	code, reason := NoStatus, ""
	if len(payload) >= 2 {
		code, reason = Code(binary.BigEndian.Uint16(payload)), string(payload[2:])
	}
	if err := checkClose(payload); err != nil {
		c.fail(err)
		return nil
	}
	end := c.closeOnLoop(code, "", nil)
	c.mu.Lock()
	end.received, end.peerCode, end.peerReason = true, code, reason
	c.mu.Unlock()
	if c.isClient() {
		return nil // the server closes first, so that it is the one to keep the port in TIME_WAIT
	}
	return end.result(nil)
}

// checkClose judges the payload of a close frame.
func checkClose(payload []byte) error {
	switch len(payload) {
	case 0:
		return nil
	case 1:
		return protocolError("a close frame has half a code")
	}
	if code := Code(binary.BigEndian.Uint16(payload)); !code.mayBeSent() {
		return protocolError("invalid close code %d", code)
	}
	if !utf8.Valid(payload[2:]) {
		return errNotUTF8
	}
	return nil
}

// fail tells the peer of its fault, and ends the output. Input is discarded until the peer
// leaves or CloseTimeout passes: closing the socket would reset a peer that is still sending,
// which might then never read the close frame.
func (c *Conn) fail(cause error) {
	code := ProtocolError
	if errors.Is(cause, ErrInvalidData) {
		code = InvalidData
	} else if errors.Is(cause, ErrTooLarge) {
		code = MessageTooBig
	}
	reason := cause.Error() // which is ASCII, and quotes nothing of the peer's
	end := c.closeOnLoop(code, reason[:min(len(reason), maxControl-2)], cause)
	end.failed, end.cause = true, cmp.Or(end.cause, cause)
	_ = c.socket.CloseWrite() // always nil
}

// finalCause returns the cause for HandleClose, given the socket's.
func (c *Conn) finalCause(end *ending, socketCause error) error {
	switch {
	case end.cause != nil && errors.Is(socketCause, end.cause):
		return socketCause
	case errors.Is(end.cause, svc.ErrClosed) && socketCause != nil:
		return socketCause // which is why a send failed
	case end.cause != nil:
		return c.describe("connection with", end.cause)
	case end.received && end.refused == nil && !errors.Is(socketCause, svc.ErrUnsent):
		return nil // how the peer then drops the socket does not matter
	case socketCause == nil:
		return c.describe("connection with", ErrNoClose)
	}
	return socketCause
}
