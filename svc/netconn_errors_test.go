package svc_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestFatalTimeoutOfANetConnIsNoDeadline(t *testing.T) {
	each(t, func(r *rig) {
		for cause, cfg := range map[error]svc.ConnConfig{
			svc.ErrReadTimeout: {ReadTimeout: brief}, svc.ErrIdleTimeout: {IdleTimeout: brief}, svc.ErrWriteTimeout: {WriteTimeout: brief},
		} {
			n, p := r.netConn(cfg)
			if cfg.WriteTimeout > 0 {
				_, err := n.Write(flood)
				require.ErrorIs(r, err, cause)
				p.ExpectReset()
			}
			_, readErr := n.Read(make([]byte, 1))
			_, writeErr := n.Write([]byte("late"))
			for _, err := range []error{readErr, writeErr} {
				require.ErrorIs(r, err, cause)
				require.NotErrorIs(r, err, os.ErrDeadlineExceeded)
				netErr, ok := errors.AsType[net.Error](err)
				require.True(r, ok)
				assert.False(r, netErr.Timeout())
			}
		}
	})
}

// errorShape is what a caller can learn of an error with errors.Is and errors.As.
type errorShape struct {
	Op, Syscall                                         string
	Reset, BrokenPipe, Deadline, Timeout, UnexpectedEOF bool
}

func shapeOf(err error) (s errorShape) {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		s.Op, s.Timeout = op.Op, op.Timeout()
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		s.Syscall = call.Syscall
	}
	s.Reset, s.BrokenPipe = errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE)
	s.Deadline, s.UnexpectedEOF = errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, io.ErrUnexpectedEOF)
	return s
}

// shapeOnLinux is shapeOf for an error of package net, which on Windows has Winsock's names and numbers.
func shapeOnLinux(err error) errorShape {
	const wsaeShutdown = syscall.Errno(10058)
	s := shapeOf(err)
	s.Reset, s.BrokenPipe = errors.Is(err, testenv.NetReset), s.BrokenPipe || errors.Is(err, wsaeShutdown)
	s.Syscall = strings.NewReplacer("wsarecv", "read", "wsasend", "write").Replace(s.Syscall)
	return s
}

func TestNetConnErrorsMatchThoseOfPackageNet(t *testing.T) {
	read := func(c net.Conn) error {
		_, err := c.Read(make([]byte, 1))
		return err
	}
	write := func(c net.Conn) error {
		_, err := c.Write([]byte("x"))
		return err
	}
	events := map[string]func(c net.Conn, p *peer) error{
		"reset": func(c net.Conn, p *peer) error { p.Reset(); return read(c) },
		"read deadline": func(c net.Conn, _ *peer) error {
			return errors.Join(c.SetDeadline(time.Unix(1, 0)), read(c))
		},
		"write deadline": func(c net.Conn, _ *peer) error {
			return errors.Join(c.SetDeadline(time.Unix(1, 0)), write(c))
		},
		"plain write after CloseWrite": func(c net.Conn, p *peer) error {
			if _, secure := p.Conn.(*tls.Conn); secure {
				return nil // crypto/tls gives an error that nothing can match
			}
			return errors.Join(c.(interface{ CloseWrite() error }).CloseWrite(), write(c))
		},
		"end within a record": func(c net.Conn, p *peer) error {
			_, err := p.TCP.Write([]byte{23, 3, 3, 0, 100, 1})
			err = errors.Join(err, p.TCP.CloseWrite())
			_, readErr := io.Copy(io.Discard, c)
			return errors.Join(err, readErr)
		},
		"forged record": func(c net.Conn, p *peer) error {
			_, err := p.TCP.Write(append([]byte{23, 3, 3, 0, 32}, flood[:32]...))
			return errors.Join(err, read(c))
		},
	}
	each(t, func(r *rig) {
		for name, event := range events {
			want, got := shapeOnLinux(event(r.standardConn())), shapeOf(event(r.netConn(svc.ConnConfig{})))
			if name == "reset" && testenv.OnWine() { // package net may read it as end of file there
				want = errorShape{Op: "read", Syscall: "read", Reset: true}
			}
			if want.UnexpectedEOF {
				want.Op = "read" // crypto/tls gives this one bare, and a NetConn adds the addresses
			}
			assert.Equal(r, want, got, name)
		}
	})
}

// standardConn is netConn with package net and crypto/tls.
func (r *rig) standardConn() (net.Conn, *peer) {
	r.Helper()
	listener, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
	require.NoError(r, err)
	defer func() { _ = listener.Close() }()
	accepted := make(chan net.Conn, 1)
	go func() {
		c, err := listener.Accept()
		if assert.NoError(r, err) && r.ServerTLS != nil {
			secure := tls.Server(c, r.ServerTLS)
			assert.NoError(r, secure.Handshake())
			c = secure
		}
		accepted <- c
	}()
	p := r.Dial(inetaddr.MustParse(listener.Addr().String()))
	c := wait.For(r, accepted)
	r.Cleanup(func() { _ = c.Close() })
	return c, p
}
