package svc

import (
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"syscall"
	"time"

	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/tlspump"
	"github.com/goace/goace/msgblock"
)

// This file gives connections that goroutines have been reading and writing to a handler.

// Serve ends the use of n, and gives its connection to h, as after a greeting or a login
// that was written with waiting calls. unread is what has been read from n and not used,
// such as the bytes that a [bufio.Reader] has buffered. h gets HandleOpen, where it may call
// [Conn.SetFraming], then unread, and then the rest of the input.
//
// Serve does not wait. No Read or Write may be in progress; later calls fail, and Close
// leaves the connection open. If the connection ends first, h gets no callback. The error
// is [ErrClosed], or says that the connection has a framing.
func (n *NetConn) Serve(h Handler, unread []byte) error {
	if err := n.serve(h, unread, nil); err != nil {
		return n.conn.describe("serve", err)
	}
	return nil
}

// serve is Serve. If secure is not nil, n carries its records, and unread is plain text.
func (n *NetConn) serve(h Handler, unread []byte, secure *tls.Conn) (err error) {
	c := n.conn
	n.update(func(n *NetConn) {
		switch {
		case h == nil:
			err = errNilArgument
		case n.closed || c.out.closed():
			err = ErrClosed
		case c.format() != nil:
			err = errors.New("a NetConn with a framing has cut its input already")
		default:
			n.closed, n.served = true, true
		}
	})
	if err != nil {
		return err
	}
	n.readDeadline.set(time.Time{})
	n.writeDeadline.set(time.Time{})
	unread = append([]byte(nil), unread...)
	c.Pause() // so that a framing which is set from now on cuts nothing for n
	// The handler changes when nothing is queued, as TLS must not encrypt those bytes again.
	if c.sendEncoded(nil, math.MaxInt, func(err error) { n.changeHandler(h, unread, secure, err) }) != nil {
		n.update(func(n *NetConn) { n.served = false; n.input.Release() })
		c.Resume()
		return ErrClosed
	}
	c.Flush()
	return nil
}

// changeHandler runs on the loop. failure is why the connection's output has ended, or nil.
func (n *NetConn) changeHandler(h Handler, unread []byte, secure *tls.Conn, failure error) {
	c := n.conn
	n.mu.Lock()
	input, paused := n.input.Take(n.input.Len()), n.paused
	n.served, n.paused = false, false
	c.setWaiting(0)
	n.mu.Unlock()
	if c.Resume(); paused {
		c.Resume()
	}
	if failure != nil || c.state.closing() {
		input.Release()
		c.closeFor(failure)
		return
	}
	c.in.unread(c.inputFormat(), input)
	if secure != nil {
		s, err := resumeSession(c, secure)
		if err != nil {
			c.closeNow(err)
			return
		}
		s.pump.Feed(c.in.takeAll())
		if c.needCold().tls.Store(s); c.in.is(peerEnded) {
			s.pump.End()
		}
	}
	c.in.unread(c.inputFormat(), msgblock.Copy(unread))
	// The new handler has yet to hear of an end of file or a shutdown.
	if c.in.clear(inputEnded); !c.cfg.Conn.KeepReading {
		c.in.clear(keepReading)
	}
	c.noteDirectWrites()
	c.out.dropIdleMarks()
	c.checkEngineStage()
	c.handler, c.in.backlogged = h, true
	c.callHandler(Handler.HandleOpen)
	c.schedule()
}

// resumeSession returns a session for c that goes on where secure has come to.
func resumeSession(c *Conn, secure *tls.Conn) (*tlsSession, error) {
	pump, err := tlspump.Resume(pumpOwner{c}, secure)
	if err != nil {
		return nil, err
	}
	s := &tlsSession{pump: pump}
	s.established.Store(true)
	return s, nil
}

// AdoptConn is like [NetConn.Serve] for any connection that has a socket: a [*net.TCPConn],
// a [*net.UnixConn], a [*NetConn], or a [*tls.Conn] over one of those whose handshake is
// over. A NetConn stays on its loop and keeps its options. The others get the service's,
// which must have neither TLS nor FirstRead. Its NewHandler is not called.
//
// If AdoptConn succeeds, the caller must not use conn again, not even to close it. If it
// fails, conn is as it was.
func (s *Service) AdoptConn(conn net.Conn, h Handler, unread []byte) error {
	if err := s.adoptConn(conn, h, unread); err != nil {
		return fmt.Errorf("svc: adopt: %w", err)
	}
	return nil
}

func (s *Service) adoptConn(conn net.Conn, h Handler, unread []byte) error {
	if conn == nil || h == nil {
		return errNilArgument
	}
	secure, isTLS := conn.(*tls.Conn)
	if isTLS {
		var err error
		if conn, err = tlspump.Socket(secure); err != nil {
			return err
		}
	}
	if n, ok := conn.(*NetConn); ok {
		if isTLS && n.conn.session() != nil {
			return errors.New("the connection has TLS within TLS")
		}
		return n.serve(h, unread, secure)
	}
	if s.cfg.opensLate() {
		return errors.New("the service has TLS or FirstRead, or expects a PROXY header")
	}
	fd, err := duplicateSocket(conn)
	if err != nil {
		return err
	}
	c, err := s.newConn(fd, sock.PeerAddr(fd))
	if err != nil {
		return err
	}
	_ = conn.Close()
	if isTLS {
		session, _ := resumeSession(c, secure) // Socket has checked that it can
		c.needCold().tls.Store(session)
	}
	c.in.unread(c.inputFormat(), msgblock.Copy(unread))
	c.handler, c.in.backlogged = h, true
	c.schedule()
	return nil
}

func duplicateSocket(conn net.Conn) (fd int, err error) {
	// A type that embeds one of these may have read ahead, or change the bytes.
	switch conn.(type) {
	case *net.TCPConn, *net.UnixConn:
	default:
		return -1, fmt.Errorf("a %T is not a socket", conn)
	}
	if fd, err = sock.DupConn(conn.(syscall.Conn)); err != nil {
		return -1, err
	}
	if err = sock.CheckStream(fd, false); err != nil {
		sock.Close(fd)
		return -1, err
	}
	return fd, nil
}
