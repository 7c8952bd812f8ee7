package tlspump

import (
	"io"
	"net"
	"sync"
	"time"

	"github.com/goace/goace/internal/buf/spool"
)

// errWouldBlock is what Read returns, after the handshake, when it has no input. It
// is a temporary net.Error, since a tls.Conn cannot be read again after any other
// error.
type errWouldBlock struct{}

func (errWouldBlock) Error() string   { return "no input yet" }
func (errWouldBlock) Timeout() bool   { return false }
func (errWouldBlock) Temporary() bool { return true }

// transport is the net.Conn that crypto/tls sees.
type transport struct {
	owner Owner

	mu          sync.Mutex
	arrived     sync.Cond
	in, out     spool.Spool
	established bool // the handshake is over, so Read no longer waits
	ended       bool // the peer will send no more
	closed      bool
	turn        *turn // of the handshake, while that runs
}

func (t *transport) update(change func(*transport)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(t)
	if !t.established {
		t.arrived.Signal()
	}
}

func (t *transport) hasEnded() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.ended
}

// Read waits for input during the handshake, and never afterwards. It never returns
// io.EOF: between two records, crypto/tls would take that for a clean close even
// without close_notify, and truncation would go unnoticed.
func (t *transport) Read(p []byte) (int, error) {
	n, turn, err := t.read(p)
	if turn != nil && err == nil && !turn.take() {
		return 0, net.ErrClosed
	}
	return n, err
}

// read is Read, but gives up the handshake's turn if it has to wait. It returns that turn.
func (t *transport) read(p []byte) (int, *turn, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for ownerWoken := false; t.in.Len() == 0; ownerWoken = true {
		switch {
		case t.closed:
			return 0, nil, net.ErrClosed
		case t.established:
			return 0, nil, errWouldBlock{}
		case t.ended:
			return 0, nil, io.ErrUnexpectedEOF
		case ownerWoken:
			t.turn.yield()
			t.arrived.Wait()
		default:
			t.mu.Unlock()
			t.owner.Wake()
			t.mu.Lock()
		}
	}
	return t.in.Read(p), t.turn, nil
}

func (t *transport) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return 0, net.ErrClosed
	}
	t.out.Write(p)
	return len(p), nil
}

func (t *transport) Close() error {
	t.update(func(t *transport) {
		t.closed = true
		t.in.Release()
		t.out.Release()
	})
	return nil
}

func (t *transport) LocalAddr() net.Addr {
	local, _ := t.owner.Addrs()
	return local
}

func (t *transport) RemoteAddr() net.Addr {
	_, remote := t.owner.Addrs()
	return remote
}

// Deadlines are ignored, because the Owner enforces the timeouts.
func (*transport) SetDeadline(time.Time) error      { return nil }
func (*transport) SetReadDeadline(time.Time) error  { return nil }
func (*transport) SetWriteDeadline(time.Time) error { return nil }
