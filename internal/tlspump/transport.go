package tlspump

import (
	"io"
	"net"
	"sync"
	"time"

	"github.com/goace/goace/internal/buf/spool"
)

// errEmpty is the one kind of error that does not end a tls.Conn.
type errEmpty struct{}

func (errEmpty) Error() string   { return "no input yet" }
func (errEmpty) Timeout() bool   { return false }
func (errEmpty) Temporary() bool { return true }

// transport is the net.Conn that crypto/tls sees.
type transport struct {
	owner Owner

	mu                         sync.Mutex
	arrived                    sync.Cond
	in, out                    spool.Spool
	established, ended, closed bool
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

// Read never gives an established session end of file, which crypto/tls would
// take for a clean end if it fell between records.
func (t *transport) Read(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for woken := false; t.in.Len() == 0; woken = true {
		switch {
		case t.closed:
			return 0, net.ErrClosed
		case t.established:
			return 0, errEmpty{}
		case t.ended:
			return 0, io.ErrUnexpectedEOF
		case woken:
			t.arrived.Wait()
		default:
			t.mu.Unlock()
			t.owner.Wake()
			t.mu.Lock()
		}
	}
	return t.in.Read(p), nil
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

// The owner keeps the time.
func (*transport) SetDeadline(time.Time) error      { return nil }
func (*transport) SetReadDeadline(time.Time) error  { return nil }
func (*transport) SetWriteDeadline(time.Time) error { return nil }
