package svc

import (
	"container/list"
	"context"
	"crypto/tls"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/internal/tlspump"
	"github.com/goace/goace/msgblock"
)

// maxTLSBacklog bounds what a peer can make a session hold: input that a
// handshake has not read, and answers to key updates.
const maxTLSBacklog = 64 << 10

// A tlsSession is a connection's TLS. Any goroutine may call secure, and after that
// the methods that write directly. The rest is the loop's own.
type tlsSession struct {
	config *tls.Config
	client bool

	pump        *tlspump.Pump // nil until the handshake begins
	established atomic.Bool
	delivered   atomic.Bool // input had ended, and all output was acknowledged, before close_notify
	failed      bool        // the handshake will never succeed
	records     recordScanner

	// outputMu keeps records in order when both the loop and a goroutine write them.
	outputMu  sync.Mutex
	loopSends bool            // the loop has taken protocol output that is not yet written
	notified  bool            // close_notify has been made
	unwritten *msgblock.Block // the rest of a direct write, which comes before the pump's output

	// plainInFlight is how many plain bytes are in the records being written.
	plainInFlight int
	// protocolInFlight is how much protocol output the transport has yet to report as written.
	protocolInFlight int

	cancel  context.CancelFunc // not nil while the loop waits for the handshake
	outcome atomic.Pointer[error]
	counted *list.Element // its entry in the engine's handshakes, or nil
}

// secure reports whether the handshake has succeeded. s may be nil.
func (s *tlsSession) secure() bool { return s != nil && s.established.Load() }

// handshaking reports whether the handshake has yet to succeed or fail. s may be nil.
func (s *tlsSession) handshaking() bool { return s != nil && !s.failed && !s.secure() }

func (s *tlsSession) begun() bool { return s.pump != nil }

// begin returns the handshake, for the caller to run on a goroutine. That wakes
// owner when it has output, needs input or has ended.
func (s *tlsSession) begin(owner tlspump.Owner, limiter *tlspump.Limiter) (handshake func()) {
	ctx, cancel := context.WithCancel(context.Background())
	s.pump, s.cancel = tlspump.New(owner, s.config, s.client), cancel
	return func() {
		err := s.pump.Handshake(ctx, limiter)
		s.outcome.Store(&err)
		owner.Wake()
	}
}

// takeOutcome reports, once, that the handshake has ended, and with what error.
func (s *tlsSession) takeOutcome() (ended bool, err error) {
	outcome := s.outcome.Load()
	if outcome == nil || s.cancel == nil {
		return false, nil
	}
	s.cancel()
	s.cancel, s.failed = nil, *outcome != nil
	s.established.Store(!s.failed)
	return true, *outcome
}

// close ends any handshake, and drops what the session holds.
func (s *tlsSession) close() {
	if s.cancel != nil {
		s.cancel()
		s.cancel = nil
	}
	if s.failed = s.failed || !s.secure(); s.begun() {
		s.pump.Close()
		s.protocolOutput().Release()
	}
}

// backlog returns the bytes that wait to be decrypted, and to be written.
func (s *tlsSession) backlog() (in, out int) {
	if s == nil || !s.begun() {
		return 0, 0
	}
	return s.pump.Backlog()
}

func (s *tlsSession) hasOutput() bool {
	if s == nil {
		return false
	}
	s.outputMu.Lock()
	defer s.outputMu.Unlock()
	_, out := s.backlog()
	return out > 0 || s.unwritten != nil
}

// overloaded reports whether the session must be given no input until it has less
// of a backlog. s may be nil.
func (s *tlsSession) overloaded() bool {
	in, out := s.backlog()
	return out > maxTLSBacklog || in > maxTLSBacklog && s.cancel != nil
}

// protocolOutput takes what TLS itself has to say: handshake messages, alerts and
// answers to key updates. The rest of a direct write comes first.
func (s *tlsSession) protocolOutput() (b *msgblock.Block) {
	if !s.begun() {
		return nil
	}
	s.outputMu.Lock()
	defer s.outputMu.Unlock()
	if b, s.unwritten = s.unwritten, nil; b == nil {
		b = s.pump.Output()
	}
	s.loopSends = b != nil
	return b
}

// encrypt returns the records for plain, which stays the caller's. A chain is
// joined in scratch, so that it makes few records.
func (s *tlsSession) encrypt(plain *msgblock.Block, scratch []byte) (*msgblock.Block, error) {
	p := plain.Bytes()
	if plain.Next() != nil {
		p = plain.AppendTo(scratch[:0])
	}
	if err := s.pump.Write(p); err != nil {
		return nil, err
	}
	s.plainInFlight = len(p)
	return s.pump.Output(), nil
}

// recordsWritten returns the plain bytes in the records that have just been written.
func (s *tlsSession) recordsWritten() (plain int) {
	plain, s.plainInFlight = s.plainInFlight, 0
	return plain
}

// notifyClose adds close_notify to the output, and reports false if it has done so before.
func (s *tlsSession) notifyClose() bool {
	s.outputMu.Lock()
	defer s.outputMu.Unlock()
	return s.notifyCloseLocked()
}

func (s *tlsSession) notifyCloseLocked() bool {
	if s.notified {
		return false
	}
	s.notified = true
	s.pump.CloseWrite()
	return true
}

// wroteCloseNotify reports whether close_notify has been made, and has left the session.
func (s *tlsSession) wroteCloseNotify() bool {
	s.outputMu.Lock()
	notified := s.notified
	s.outputMu.Unlock()
	return notified && !s.hasOutput()
}

// A recordSender writes records to the socket, and returns those that it did not take.
type recordSender func(records *msgblock.Block) (sent int, rest *msgblock.Block, err error)

// writeDirect encrypts plain and sends it, unless the loop has earlier records to write.
// whole says that the kernel has them all; otherwise the loop must write the rest. The
// send queue must be empty and locked.
func (s *tlsSession) writeDirect(plain []byte, send recordSender) (sent int, whole, tried bool, err error) {
	s.outputMu.Lock()
	defer s.outputMu.Unlock()
	if s.loopSends || s.unwritten != nil {
		return 0, false, false, nil
	}
	if err = s.pump.Write(plain); err == nil {
		sent, s.unwritten, err = send(s.pump.Output())
	}
	return sent, s.unwritten == nil, true, err
}

// notifyCloseDirect is like writeDirect for close_notify, which it makes in any case.
func (s *tlsSession) notifyCloseDirect(send recordSender) (sent int, whole bool, err error) {
	s.outputMu.Lock()
	defer s.outputMu.Unlock()
	if s.notifyCloseLocked(); s.loopSends || s.unwritten != nil {
		return 0, false, nil
	}
	sent, s.unwritten, err = send(s.pump.Output())
	return sent, s.unwritten == nil, err
}
