package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
)

const (
	firstPause   = 5 * time.Millisecond
	longestPause = time.Second
	logInterval  = 10 * time.Second
)

// A server and its clients are used only on the loop, so they need no locks.
type server struct {
	listener *proactor.Handle
	file     *os.File
	idle     time.Duration

	pause      time.Duration
	lastLogged time.Time
}

func (s *server) accept() {
	if _, err := s.listener.Accept(nil, proactor.Request{Done: s.accepted}); err != nil {
		s.retry(err, s.accept)
	}
}

func (s *server) accepted(r proactor.Result) {
	if r.Err != nil {
		s.retry(r.Err, s.accept)
		return
	}
	c := &client{server: s, conn: r.Conn}
	if err := c.begin(); err != nil {
		c.close()
		s.retry(err, s.accept)
		return
	}
	// A transmission needs a file descriptor too, so accept again only once it has
	// one. Otherwise new clients could use them all up, and none would be served.
	c.transmit(func() {
		s.pause = 0
		s.accept()
	})
}

// retry calls again after a pause, which grows while failures go on.
func (s *server) retry(err error, again func()) {
	s.logError(err)
	s.pause = min(max(2*s.pause, firstPause), longestPause)
	s.listener.Proactor().AfterFunc(s.pause, again)
}

// logError prints at most one error in each logInterval, and none that shutdown
// causes.
func (s *server) logError(err error) {
	stopping := errors.Is(err, proactor.ErrClosed) || errors.Is(err, proactor.ErrHandleClosed)
	if !stopping && time.Since(s.lastLogged) >= logInterval {
		s.lastLogged = time.Now()
		fmt.Fprintln(os.Stderr, "sendfile:", err)
	}
}

// A client is one connection. Its input is read and dropped until it ends, because
// closing a socket with unread input sends a TCP reset, which would discard the part
// of the file that is still on its way.
type client struct {
	*server
	conn       *proactor.Handle
	size       int64 // the file's, when the client came
	offset     int64
	inputEnded bool
	linger     *reactor.Timer // set once the whole file is written
}

func (c *client) begin() error {
	info, err := c.file.Stat()
	if err != nil {
		return err
	}
	c.size = info.Size()
	_, err = c.conn.Receive(proactor.Request{Done: c.received})
	return err
}

// transmit sends the rest of the file, and calls next once that has begun or failed.
func (c *client) transmit(next func()) {
	_, err := c.conn.TransmitFile(
		proactor.Transmission{File: c.file, Offset: c.offset, Length: c.size - c.offset},
		proactor.Request{Done: c.transmitted, Deadline: time.Now().Add(c.idle)})
	if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
		c.retry(err, func() { c.transmit(next) })
		return
	}
	if err != nil {
		c.logError(err)
		c.close()
	}
	next()
}

func (c *client) transmitted(r proactor.Result) {
	c.offset += r.Moved
	switch {
	case errors.Is(r.Err, os.ErrDeadlineExceeded) && r.Moved > 0: // slow, but not stalled
		c.transmit(func() {})
	case errors.Is(r.Err, io.ErrUnexpectedEOF), errors.Is(r.Err, syscall.EIO): // the file's fault
		c.logError(r.Err)
		c.close()
	case r.Err != nil || c.conn.SetResetOnClose(false) != nil || c.inputEnded || c.conn.CloseWrite() != nil:
		c.close()
	default:
		c.linger = c.conn.Proactor().AfterFunc(c.idle, c.close)
	}
}

func (c *client) received(r proactor.Result) {
	r.Block.Release()
	switch {
	case r.More && c.linger != nil:
		c.linger.Reset(c.idle, 0)
	case r.More:
	case errors.Is(r.Err, io.EOF) && c.linger == nil:
		c.inputEnded = true
	default:
		c.close()
	}
}

func (c *client) close() {
	if c.linger != nil {
		c.linger.Cancel()
	}
	_ = c.conn.Close()
}
