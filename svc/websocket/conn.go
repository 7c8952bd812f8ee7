package websocket

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

// A Conn is one WebSocket connection. Any goroutine may call its methods, and only
// SendWait waits.
type Conn struct {
	// These are set before HandleOpen, and do not change.
	socket      *svc.Conn
	cfg         *Config
	handler     Handler
	subprotocol int32 // an index into cfg.Subprotocols, plus one
	encoding    encoding

	// mu is taken before a Group's lock. ending is set under it, so whoever holds it and finds
	// ending nil may send or join without passing the close frame.
	mu     sync.Mutex
	ending atomic.Pointer[ending]
	groups []*Group

	// The loop's own.
	reader    reader
	writer    *svc.Writer // nil outside HandleMessage
	timer     *reactor.Timer
	keepAlive keepAlive
	owedPong  *[]byte // the latest ping that came during congestion
}

// Socket returns the connection underneath, for its addresses, TLS state, statistics,
// Congested, Pause, Post, Schedule, Value and Abort. Do not send through it.
func (c *Conn) Socket() *svc.Conn { return c.socket }

// RemoteAddr returns the peer's address, which is zero unless this is TCP.
func (c *Conn) RemoteAddr() inetaddr.Addr { return c.socket.RemoteAddr() }

// String names the connection by its peer.
func (c *Conn) String() string { return c.socket.String() }

// Subprotocol returns the subprotocol that was agreed, or "".
func (c *Conn) Subprotocol() string {
	if c.subprotocol == 0 {
		return ""
	}
	return c.cfg.Subprotocols[c.subprotocol-1]
}

// Send queues a copy of msg for the peer. The errors are [svc.ErrClosed], [svc.ErrSendLimit]
// and [ErrInvalidData]; after one, nothing has been queued.
func (c *Conn) Send(t Type, msg []byte) error {
	if err := checkMessage(t, msg); err != nil {
		return c.describe("send to", err)
	}
	deflated := c.encoding.compress(msg)
	if deflated != nil {
		defer deflated.release()
	}
	b := c.encoding.frameFor(t, msg, deflated).block()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing() {
		b.Release()
		return c.describe("send to", svc.ErrClosed)
	}
	return c.socket.Send(b)
}

// SendWait is like Send, but first waits while the connection is congested. It is for
// goroutines of the caller's: a callback must not use it.
func (c *Conn) SendWait(ctx context.Context, t Type, msg []byte) error {
	if !c.closing() {
		if err := c.socket.SendWait(ctx, nil); err != nil {
			return err
		}
	}
	return c.Send(t, msg)
}

// write queues f from the loop. w is the writer of the present callback, or nil.
func (c *Conn) write(w *svc.Writer, f frame) error {
	// A frame goes in one call, so that another goroutine's cannot land inside it.
	const longestCopiedTwice = 4 << 10
	if w != nil && len(f.payload) <= longestCopiedTwice {
		if room := w.AvailableBuffer(); cap(room) >= maxHeader+len(f.payload) {
			_, err := w.Write(f.appendTo(room))
			return err
		}
	}
	return c.socket.Send(f.block())
}

func (c *Conn) writeControl(w *svc.Writer, op opcode, payload []byte) error {
	return c.write(w, frame{first: finBit | byte(op), masked: c.encoding.masked, payload: payload})
}

func (c *Conn) isClient() bool { return c.encoding.masked }

func (c *Conn) describe(op string, err error) error {
	return fmt.Errorf("websocket: %s %v: %w", op, c, err)
}
