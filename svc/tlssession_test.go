package svc

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/tlspump"
	"github.com/goace/goace/msgblock"
)

// A sessionPair is two sessions, and the owner of both.
type sessionPair struct {
	client, server *tlsSession
	woken          chan struct{}
}

func (p *sessionPair) Wake() {
	select {
	case p.woken <- struct{}{}:
	default:
	}
}

func (*sessionPair) Addrs() (local, remote net.Addr) { return new(net.UnixAddr), new(net.UnixAddr) }

// shakeHands runs both handshakes to their end, with a client that expects the
// server to have that name. The certificate is for "server.test".
func shakeHands(t *testing.T, name string) (p *sessionPair, clientErr, serverErr error) {
	t.Helper()
	public, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{DNSNames: []string{"server.test"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	require.NoError(t, err)
	leaf, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(leaf)
	p = &sessionPair{
		client: &tlsSession{config: &tls.Config{RootCAs: roots, ServerName: name}, client: true},
		server: &tlsSession{config: &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}}},
		woken:  make(chan struct{}, 1),
	}
	var handshakes sync.WaitGroup
	limiter := tlspump.NewLimiter(1)
	handshakes.Go(p.client.begin(p, limiter))
	handshakes.Go(p.server.begin(p, limiter))
	t.Cleanup(func() {
		p.client.close()
		p.server.close()
		handshakes.Wait()
	})
	for p.client.handshaking() || p.server.handshaking() {
		select {
		case <-p.woken:
		case <-time.After(time.Minute):
			t.Fatal("the handshake stalled")
		}
		if ended, err := p.client.takeOutcome(); ended {
			clientErr = err
		}
		if ended, err := p.server.takeOutcome(); ended {
			serverErr = err
		}
		moveOutput(p.client, p.server)
		moveOutput(p.server, p.client)
	}
	return p, clientErr, serverErr
}

func moveOutput(from, to *tlsSession) {
	if b := from.protocolOutput(); b != nil {
		to.pump.Feed(b)
	}
}

func TestSessionsExchangeRecordsAndCountPlainBytes(t *testing.T) {
	p, clientErr, serverErr := shakeHands(t, "server.test")
	require.NoError(t, clientErr)
	require.NoError(t, serverErr)
	for from, to := range map[*tlsSession]*tlsSession{p.client: p.server, p.server: p.client} {
		require.True(t, from.secure())
		ended, _ := from.takeOutcome()
		assert.False(t, ended, "the outcome came twice")

		plain, scratch := msgblock.CopyString("a secret"), make([]byte, 100)
		plain.SetNext(msgblock.CopyString(" chain"))
		records, err := from.encrypt(plain, scratch)
		require.NoError(t, err)
		assert.Equal(t, "a secret chain", textOf(plain))
		assert.NotContains(t, string(records.AppendTo(nil)), "secret")
		assert.Equal(t, []int{14, 0}, []int{from.recordsWritten(), from.recordsWritten()})
		to.pump.Feed(records)
		n, err := to.pump.Read(scratch)
		require.NoError(t, err)
		assert.Equal(t, "a secret chain", string(scratch[:n]))

		assert.False(t, from.hasOutput())
		assert.Equal(t, []bool{true, false}, []bool{from.notifyClose(), from.notifyClose()})
		assert.True(t, from.hasOutput())
		moveOutput(from, to)
		_, err = to.pump.Read(scratch)
		assert.Equal(t, io.EOF, err)
	}
}

func TestRefusedSessionsBothFail(t *testing.T) {
	p, clientErr, serverErr := shakeHands(t, "other.test")
	assert.ErrorAs(t, clientErr, new(x509.HostnameError))
	assert.ErrorContains(t, serverErr, "bad certificate")
	assert.False(t, p.client.secure() || p.server.secure())
}

func TestSessionBoundsTheInputOfAHandshakeAndCloseEndsIt(t *testing.T) {
	s := &tlsSession{config: new(tls.Config)}
	require.True(t, s.handshaking())
	require.Nil(t, s.protocolOutput())
	handshake := s.begin(new(sessionPair), tlspump.NewLimiter(1))
	s.pump.Feed(msgblock.Copy(make([]byte, maxTLSBacklog)))
	assert.False(t, s.overloaded())
	s.pump.Feed(msgblock.CopyString("."))
	assert.True(t, s.overloaded())
	s.close()
	handshake() // which must not wait
	ended, _ := s.takeOutcome()
	assert.False(t, ended || s.handshaking() || s.secure() || s.overloaded())
}

func TestNoSessionHoldsNothingUp(t *testing.T) {
	var s *tlsSession
	assert.False(t, s.secure() || s.handshaking() || s.overloaded() || s.hasOutput())
}
