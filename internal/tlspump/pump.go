// Package tlspump runs crypto/tls over bytes that an event loop moves. Only the
// handshake needs a goroutine: afterwards an empty transport gives a temporary
// error, from which a tls.Conn can carry on.
package tlspump

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"

	"github.com/goace/goace/msgblock"
)

// ErrTruncated means that the transport ended without a close_notify.
// It matches [io.ErrUnexpectedEOF].
var ErrTruncated = fmt.Errorf("TLS stream ended without close_notify: %w", io.ErrUnexpectedEOF)

// An Owner is the connection under a Pump. Any goroutine may call it.
type Owner interface {
	// Wake says that the handshake has made output or wants input.
	Wake()
	Addrs() (local, remote net.Addr)
}

// A Pump is one TLS session. Apart from Handshake and State, its methods are for
// one goroutine, and never wait. Read, Write and CloseWrite need a finished handshake.
type Pump struct {
	conn       *tls.Conn
	adapter    adapter
	transport  transport
	needsInput bool  // the last Read wanted input, and none has come
	readErr    error // kept because crypto/tls reports some only once, such as a refused renegotiation
}

// New returns a session whose handshake has not begun.
func New(owner Owner, cfg *tls.Config, client bool) *Pump {
	p := new(Pump)
	p.transport.owner, p.transport.arrived.L = owner, &p.transport.mu
	p.adapter.Conn = &p.transport
	if cfg.Renegotiation != tls.RenegotiateNever {
		cfg = cfg.Clone()
		cfg.Renegotiation = tls.RenegotiateNever // a second handshake would block the loop
	}
	if client {
		p.conn = tls.Client(&p.adapter, cfg)
	} else {
		p.conn = tls.Server(&p.adapter, cfg)
	}
	return p
}

// Handshake waits until the handshake is over or ctx ends. It computes only in the
// turns that limiter gives it.
func (p *Pump) Handshake(ctx context.Context, limiter *Limiter) error {
	turn := &turn{limiter: limiter, ctx: ctx}
	p.transport.update(func(t *transport) { t.turn = turn })
	defer p.transport.update(func(t *transport) { t.established, t.turn = true, nil })
	defer turn.yield()
	if !turn.take() {
		return ctx.Err()
	}
	return p.conn.HandshakeContext(ctx)
}

// Feed takes bytes from the peer, and consumes b.
func (p *Pump) Feed(b *msgblock.Block) {
	p.needsInput = false
	p.transport.update(func(t *transport) { t.in.Add(b).Release() })
}

// End says that the peer will send no more.
func (p *Pump) End() {
	p.needsInput = false
	p.transport.update(func(t *transport) { t.ended = true })
}

// Output returns the bytes that are due to the peer, or nil. The caller owns them.
func (p *Pump) Output() *msgblock.Block {
	t := &p.transport
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.out.Take(t.out.Len())
}

// Backlog returns the numbers of bytes fed and not yet used, and due to the peer.
func (p *Pump) Backlog() (in, out int) {
	t := &p.transport
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.in.Len(), t.out.Len()
}

// Read decrypts as much as it can into buf. With no bytes and no error, it needs
// more input. The errors, [io.EOF] for close_notify among them, are repeated.
func (p *Pump) Read(buf []byte) (n int, err error) {
	for n < len(buf) && !p.needsInput && p.readErr == nil {
		read, err := p.conn.Read(buf[n:])
		n += read
		if p.needsInput = err == error(errWouldBlock{}); !p.needsInput { //nolint:errorlint // tls passes it on bare
			p.readErr = err
		}
	}
	if n > 0 {
		return n, nil
	}
	if p.needsInput && p.transport.hasEnded() {
		return 0, ErrTruncated
	}
	return 0, p.readErr
}

// NeedsInput reports whether Read has used up what was fed.
func (p *Pump) NeedsInput() bool { return p.needsInput }

// Write encrypts plain, for Output.
func (p *Pump) Write(plain []byte) error {
	_, err := p.conn.Write(plain)
	return err
}

// CloseWrite adds close_notify to the output.
func (p *Pump) CloseWrite() { _ = p.conn.CloseWrite() } // the transport cannot fail

// State describes a session whose handshake is over.
func (p *Pump) State() tls.ConnectionState { return p.conn.ConnectionState() }

// Close ends any handshake and releases what is buffered.
func (p *Pump) Close() { _ = p.transport.Close() }
