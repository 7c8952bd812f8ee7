package enginetest

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/testenv"
)

// A Peer is the end of a connection that the test drives, through package net. A
// method that returns no error fails the test instead, so unless it says otherwise,
// call it only from the test's goroutine.
type Peer struct {
	net.Conn              // a *tls.Conn if the connection has TLS
	TCP      *net.TCPConn // the socket under Conn, or nil if it is not TCP
	t        testing.TB
}

// Peer wraps a connection that the test made itself. It does not add TLS.
func (r Rig) Peer(conn net.Conn) *Peer {
	socket := conn
	if secure, ok := conn.(*tls.Conn); ok {
		socket = secure.NetConn()
	}
	tcp, _ := socket.(*net.TCPConn)
	return &Peer{Conn: conn, TCP: tcp, t: r.T}
}

// StartTLS completes a handshake as the client. Reads and writes then use TLS.
func (p *Peer) StartTLS(cfg *tls.Config) {
	p.t.Helper()
	conn := tls.Client(p.TCP, cfg)
	require.NoError(p.t, conn.Handshake())
	p.Conn = conn
}

// Send writes text.
func (p *Peer) Send(text string) {
	p.t.Helper()
	_, err := io.WriteString(p, text)
	require.NoError(p.t, err)
}

// SendLastInBackground writes data from a new goroutine, and then half-closes. It
// reports no error: the test sees one as input that is missing at the other end.
func (p *Peer) SendLastInBackground(data []byte) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		if _, err := p.Write(data); err == nil {
			_ = p.CloseWrite()
		}
	}()
	p.t.Cleanup(func() {
		_ = p.TCP.Close()
		<-done
	})
}

// CloseWrite ends the peer's output, with a FIN or, under TLS, a close_notify alert.
func (p *Peer) CloseWrite() error {
	return p.Conn.(interface{ CloseWrite() error }).CloseWrite()
}

// HalfClose requires CloseWrite to succeed.
func (p *Peer) HalfClose() {
	p.t.Helper()
	require.NoError(p.t, p.CloseWrite())
}

// Reset closes the connection with a TCP reset.
func (p *Peer) Reset() {
	p.t.Helper()
	require.NoError(p.t, p.TCP.SetLinger(0))
	require.NoError(p.t, p.TCP.Close())
}

// ResetIfOpen is Reset for a connection that either end may have closed already.
// It never fails the test, so any goroutine may call it.
func (p *Peer) ResetIfOpen() {
	_ = p.TCP.SetLinger(0)
	_ = p.TCP.Close()
}

// Expect requires want to be the next input.
func (p *Peer) Expect(want string) {
	p.t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(p, got)
	require.NoError(p.t, err)
	RequireSame(p.t, want, string(got))
}

// ExpectLast requires want, and then end of file.
func (p *Peer) ExpectLast(want string) {
	p.t.Helper()
	got, err := io.ReadAll(p)
	require.NoError(p.t, err)
	RequireSame(p.t, want, string(got))
}

// ExpectReset discards input, and requires it to end with a TCP reset.
func (p *Peer) ExpectReset() {
	p.t.Helper()
	_, err := io.Copy(io.Discard, p)
	require.ErrorIs(p.t, p.ResetBehind(err), testenv.NetReset)
}

// ResetBehind takes the error with which input ended, and returns [testenv.NetReset] if that
// hides a reset. Only Wine hides one: package net there often reads it as end of file.
func (p *Peer) ResetBehind(err error) error {
	ended := err == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	if ended && neterr.HidesReset(p.TCP) {
		return testenv.NetReset
	}
	return err
}

// RequireSame is require.Equal, except that it prints only the lengths of long texts.
func RequireSame(t testing.TB, want, got string) {
	t.Helper()
	if len(want)+len(got) < 1000 {
		require.Equal(t, want, got)
	}
	require.True(t, want == got, "%d bytes differ from the %d expected", len(got), len(want))
}
