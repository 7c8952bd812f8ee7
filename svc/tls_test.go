package svc_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func eachVersion(t *testing.T, test func(r *rig)) {
	t.Helper()
	t.Parallel()
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		t.Run(tls.VersionName(version), func(t *testing.T) {
			eachTLS(t, func(r *rig) {
				r.ClientTLS.MinVersion, r.ClientTLS.MaxVersion = version, version
				test(r)
			})
		})
	}
}

// dialOut has the engine connect as a client to a listener of package net.
func (r *rig) dialOut(cfg *tls.Config, h *probe) (*connector.Attempt, *peer) {
	r.Helper()
	listener, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
	require.NoError(r, err)
	defer func() { _ = listener.Close() }()
	dialler, err := connector.New(r.Engine, connector.Config{TLS: cfg, Conn: svc.ConnConfig{OpenTimeout: never}})
	require.NoError(r, err)
	attempt := dialler.Begin(r.Context(), "tcp", listener.Addr().String(), r.watch(h), nil)
	tcp, err := listener.AcceptTCP()
	require.NoError(r, err)
	r.Cleanup(func() { _ = tcp.Close() })
	require.NoError(r, tcp.SetDeadline(time.Now().Add(wait.Limit)))
	return attempt, r.Peer(tcp)
}

// awaitHandshake returns a server's connection, the socket of its client, and what will end it.
func (r *rig) awaitHandshake(cfg svc.ConnConfig) (*svc.Conn, net.Conn, <-chan error) {
	r.Helper()
	closed := make(chan error, 1)
	c, other := r.adopt(svc.ServiceConfig{TLS: r.ServerTLS, Conn: cfg, Closed: func(_ *svc.Conn, err error) { closed <- err }}, enginetest.Echo{})
	return c, other, closed
}

func TestHandshakeAgreesOnNameProtocolAndClient(t *testing.T) {
	eachVersion(t, func(r *rig) {
		named, roots := enginetest.Certificate(r, "named.test")
		own, clients := enginetest.Certificate(r, "client.test")
		r.ServerTLS.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			assert.IsType(r, new(net.TCPAddr), hello.Conn.RemoteAddr())
			assert.IsType(r, new(net.TCPAddr), hello.Conn.LocalAddr())
			return map[string]*tls.Certificate{"named.test": &named}[hello.ServerName], nil
		}
		r.ServerTLS.NextProtos, r.ServerTLS.ClientAuth, r.ServerTLS.ClientCAs = []string{"a", "b"}, tls.RequireAndVerifyClientCert, clients
		r.ClientTLS.NextProtos, r.ClientTLS.Certificates = []string{"b"}, []tls.Certificate{own}
		r.ClientTLS.ServerName, r.ClientTLS.RootCAs = "named.test", roots
		c, p := r.connect(svc.ConnConfig{}, echoing())
		enginetest.RoundTrip(r, p, "hello")
		state := c.TLS()
		assert.Equal(r, r.ClientTLS.MaxVersion, state.Version)
		assert.Equal(r, "named.test", state.ServerName)
		assert.Equal(r, "b", state.NegotiatedProtocol)
		assert.Equal(r, []string{"client.test"}, state.VerifiedChains[0][0].DNSNames)
	})
}

func TestRefusedClientGetsTheAlertAndNoHandler(t *testing.T) {
	eachVersion(t, func(r *rig) {
		r.ServerTLS.ClientAuth = tls.RequireAnyClientCert
		_, other, closed := r.awaitHandshake(svc.ConnConfig{})
		_, err := tls.Client(other, r.ClientTLS).Read(make([]byte, 1))
		require.ErrorContains(r, err, "remote error")
		assert.ErrorContains(r, wait.For(r, closed), "didn't provide a certificate")
	})
}

func TestClientVerifiesTheDialledHost(t *testing.T) {
	eachVersion(t, func(r *rig) {
		for name, valid := range map[string]bool{"": true, "other.test": false} {
			r.ClientTLS.ServerName = name
			attempt, p := r.dialOut(r.ClientTLS.Clone(), new(probe))
			assert.Equal(r, valid, tls.Server(p.TCP, r.ServerTLS).Handshake() == nil)
			_, err := attempt.Wait(wait.Context(r))
			_, unverified := errors.AsType[*tls.CertificateVerificationError](err)
			assert.Equal(r, [2]bool{valid, !valid}, [2]bool{err == nil, unverified})
		}
	})
}

func TestServerResumesSessions(t *testing.T) {
	eachVersion(t, func(r *rig) {
		r.ClientTLS.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		for _, resumed := range []bool{false, true} {
			c, p := r.connect(svc.ConnConfig{}, echoing())
			enginetest.RoundTrip(r, p, "takes the ticket")
			assert.Equal(r, resumed, c.TLS().DidResume)
		}
	})
}

func TestCloseNotifyAndTruncationDiffer(t *testing.T) {
	eachVersion(t, func(r *rig) {
		for _, tail := range []string{"", "\x17\x03", "\x17\x03\x03\x00\x20half a record"} {
			eof, ended := notifier()
			h := &probe{eof: eof}
			_, p := r.connect(svc.ConnConfig{}, h)
			p.Send("whole")
			_, err := io.WriteString(p.TCP, tail)
			require.NoError(r, errors.Join(err, p.TCP.CloseWrite()))
			h.Expect("whole")
			require.ErrorIs(r, h.cause(), svc.ErrTruncated)
			assert.Empty(r, ended)
		}
	})
}

// noticeEOF fails a read at the socket's end, which crypto/tls would take for close_notify.
type noticeEOF struct{ net.Conn }

func (c noticeEOF) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if errors.Is(err, io.EOF) {
		err = svc.ErrTruncated
	}
	return n, err
}

func TestCloseAndCloseWriteSendCloseNotify(t *testing.T) {
	eachVersion(t, func(r *rig) {
		for _, end := range []func(*svc.Conn) error{(*svc.Conn).Close, (*svc.Conn).CloseWrite} {
			c, other, _ := r.awaitHandshake(svc.ConnConfig{})
			r.send(c, "queued before the handshake")
			require.NoError(r, end(c))
			r.Peer(tls.Client(noticeEOF{other}, r.ClientTLS)).ExpectLast("queued before the handshake")
		}
	})
}

func TestForgedRecordEndsTheConnection(t *testing.T) {
	eachVersion(t, func(r *rig) {
		h := new(probe)
		_, p := r.connect(svc.ConnConfig{}, h)
		_, err := p.TCP.Write(append([]byte{0x17, 3, 3, 0, 64}, flood[:64]...))
		require.NoError(r, err)
		_, err = p.Read(make([]byte, 1))
		require.ErrorContains(r, err, "bad record MAC")
		require.ErrorContains(r, h.cause(), "bad record MAC")
		assert.Empty(r, h.inputs)
	})
}

// helloStart is where a client that stalls has stopped.
const helloStart = "\x16\x03\x01"

func TestHandshakeTimesOutWhetherSilentOrStalled(t *testing.T) {
	eachTLS(t, func(r *rig) {
		for _, sent := range []string{"", helloStart} {
			_, other, closed := r.awaitHandshake(svc.ConnConfig{OpenTimeout: brief})
			_, _ = io.WriteString(other, sent) // the time may be up already
			require.ErrorIs(r, wait.For(r, closed), svc.ErrOpenTimeout)
		}
		assert.Zero(r, r.Engine.Stats().Handshakes)
	})
}

func TestHandshakeLimitIgnoresTheSilentAndDropsTheOldest(t *testing.T) {
	eachPlainWith(t, svc.Config{HandshakeLimit: 2}, func(r *rig) {
		r.Rig = r.WithTLS()
		cfg := svc.ConnConfig{OpenTimeout: never}
		var ends []<-chan error
		for i, sent := range []string{"", "", "", helloStart, helloStart} {
			_, other, closed := r.awaitHandshake(cfg)
			r.Peer(other).Send(sent)
			wait.Until(r, func() bool { return r.Engine.Stats().Handshakes == int64(max(i-2, 0)) })
			ends = append(ends, closed)
		}
		_, p := r.connect(cfg, echoing())
		enginetest.RoundTrip(r, p, "gets in")
		require.ErrorIs(r, wait.For(r, ends[3]), svc.ErrHandshakeLimit)
		for _, closed := range ends {
			assert.Empty(r, closed)
		}
		assert.EqualValues(r, 1, r.Engine.Stats().Handshakes)
	})
}

func TestCloseAndShutdownDoNotWaitForAHandshake(t *testing.T) {
	eachTLS(t, func(r *rig) {
		for _, sent := range []string{"", helloStart} {
			c, other, closed := r.awaitHandshake(svc.ConnConfig{OpenTimeout: never, Linger: never})
			r.Peer(other).Send(sent)
			r.awaitRounds(c)
			require.NoError(r, c.Close())
			require.NoError(r, wait.For(r, closed))
		}
		_, other, closed := r.awaitHandshake(svc.ConnConfig{OpenTimeout: never})
		r.Peer(other).Send(helloStart)
		require.NoError(r, r.Engine.Shutdown(wait.Context(r)))
		assert.ErrorIs(r, wait.For(r, closed), svc.ErrStopped)
	})
}

func TestPanicInAHandshakeAbortsOnlyItsConnection(t *testing.T) {
	eachTLS(t, func(r *rig) {
		r.ServerTLS.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) { panic(errHandler) }
		_, other, closed := r.awaitHandshake(svc.ConnConfig{})
		require.Error(r, tls.Client(other, r.ClientTLS).Handshake())
		assert.ErrorIs(r, wait.For(r, closed), errHandler)
	})
}

type panickingCache struct{ tls.ClientSessionCache }

func (panickingCache) Put(string, *tls.ClientSessionState) { panic(errHandler) }

func TestPanicInASessionCacheAbortsItsConnection(t *testing.T) {
	eachTLS(t, func(r *rig) {
		r.ClientTLS.ClientSessionCache = panickingCache{tls.NewLRUClientSessionCache(1)}
		h := new(probe)
		_, p := r.dialOut(r.ClientTLS, h)
		_ = tls.Server(p.TCP, r.ServerTLS).Handshake() // the reset may overtake its end
		assert.ErrorIs(r, h.cause(), errHandler)
	})
}

func TestEstablishedConnectionsHaveNoGoroutine(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		r := newRig(t, engine)
		r.Rig = r.WithTLS()
		addr := r.listen(acceptor.Config{}, enginetest.Echo{})
		enginetest.RoundTrip(t, r.Dial(addr), "the loops are running")
		before := runtime.NumGoroutine()
		for range 20 {
			enginetest.RoundTrip(t, r.Dial(addr), "established")
		}
		wait.Until(r, func() bool { return runtime.NumGoroutine() <= before+2 })
	})
}

// upgrader echoes, apart from answering STARTTLS.
func upgrader(cfg *tls.Config) func(*svc.Conn, *msgblock.Block) error {
	return func(c *svc.Conn, b *msgblock.Block) error {
		if string(b.Bytes()) != "STARTTLS" {
			return c.Send(b)
		}
		b.Release()
		c.Pause()
		defer c.Resume()
		return errors.Join(c.Send(msgblock.CopyString("go")), c.StartTLS(cfg), c.Send(msgblock.CopyString("secret")))
	}
}

var lines = svc.ConnConfig{Framing: frame.LF()}

func TestStartTLSDividesPlainFromProtected(t *testing.T) {
	eachPlain(t, func(r *rig) {
		server, client := enginetest.TLS(r)
		workers := r.workers(func(_ context.Context, c *svc.Conn, b *msgblock.Block) error { return upgrader(server)(c, b) })
		for _, input := range []func(*svc.Conn, *msgblock.Block) error{upgrader(server), workers.Submit} {
			h := &probe{input: input, secure: func(c *svc.Conn) error {
				assert.NotNil(r, c.TLS())
				assert.ErrorContains(r, c.StartTLS(server), "already")
				return c.Send(msgblock.CopyString("secure"))
			}}
			_, p := r.connect(lines, h)
			p.Send("plain\nSTARTTLS\n")
			p.Expect("plain\ngo\n")
			p.StartTLS(client)
			p.SendLastInBackground([]byte("protected\n"))
			p.ExpectLast("secret\nsecure\nprotected\n")
			require.NoError(r, h.cause())
		}
	})
}

func TestStartTLSAsTheClient(t *testing.T) {
	eachPlain(t, func(r *rig) {
		server, client := enginetest.TLS(r)
		h := &probe{open: func(c *svc.Conn) error { return upgrader(client)(c, msgblock.CopyString("STARTTLS")) }}
		_, p := r.dialOut(nil, h)
		p.Expect("go")
		p.Conn = tls.Server(p.TCP, server)
		p.Expect("secret")
		p.Send("answer")
		h.Expect("answer")
	})
}

func TestPlainTextInjectedBehindStartTLSIsNeverHandled(t *testing.T) {
	eachPlain(t, func(r *rig) {
		server, _ := enginetest.TLS(r)
		handle := func(c *svc.Conn, b *msgblock.Block) error {
			assert.Equal(r, "STARTTLS", string(b.Bytes()))
			return upgrader(server)(c, b)
		}
		workers := r.workers(func(_ context.Context, c *svc.Conn, b *msgblock.Block) error { return handle(c, b) })
		for _, input := range []func(*svc.Conn, *msgblock.Block) error{handle, workers.Submit} {
			for _, injected := range []string{"EVIL\n", "EV"} {
				h := &probe{input: input}
				_, p := r.connect(lines, h)
				p.Send("STARTTLS\n" + injected)
				require.ErrorIs(r, h.cause(), svc.ErrEarlyInput)
			}
		}
	})
}

func TestUnframedTextBehindStartTLSFailsTheHandshake(t *testing.T) {
	eachPlain(t, func(r *rig) {
		server, _ := enginetest.TLS(r)
		h := new(probe)
		c, p := r.connect(svc.ConnConfig{}, h)
		c.Pause()
		p.Send("EVIL COMMAND")
		r.awaitRounds(c)
		require.NoError(r, c.StartTLS(server))
		c.Resume()
		require.ErrorContains(r, h.cause(), "TLS handshake")
		assert.Empty(r, h.inputs)
	})
}

func TestCloseBehindStartTLSKeepsTheHelloForTheHandshake(t *testing.T) {
	eachPlain(t, func(r *rig) {
		server, client := enginetest.TLS(r)
		proceed := make(chan struct{})
		workers := r.workers(func(_ context.Context, c *svc.Conn, b *msgblock.Block) error {
			defer func() { <-proceed }()
			return errors.Join(upgrader(server)(c, b), c.Close())
		})
		c, p := r.connect(lines, &probe{input: workers.Submit})
		p.Send("STARTTLS\n")
		p.Expect("go\n")
		release := sync.OnceFunc(func() {
			r.awaitRounds(c)
			close(proceed)
		})
		p.Conn = tls.Client(afterWrites{p.TCP, release}, client)
		p.ExpectLast("secret\n")
	})
}

type afterWrites struct {
	net.Conn
	then func()
}

func (c afterWrites) Write(p []byte) (int, error) {
	defer c.then()
	return c.Conn.Write(p)
}

func TestStartTLSTimesOutLikeAnyHandshake(t *testing.T) {
	eachPlain(t, func(r *rig) {
		server, _ := enginetest.TLS(r)
		h := &probe{open: func(c *svc.Conn) error { return c.StartTLS(server) }}
		r.connect(svc.ConnConfig{OpenTimeout: brief}, h)
		assert.ErrorIs(r, h.cause(), svc.ErrOpenTimeout)
	})
}

type sniffer struct {
	enginetest.Echo
	cfg *tls.Config
}

func (h sniffer) HandleOpen(c *svc.Conn) error {
	if c.Peek()[0] == helloStart[0] {
		return c.StartTLS(h.cfg)
	}
	return nil
}

func TestOnePortServesTLSAndPlainClients(t *testing.T) {
	eachPlain(t, func(r *rig) {
		server, client := enginetest.TLS(r)
		addr := r.listen(acceptor.Config{FirstRead: true}, sniffer{cfg: server})
		for _, r.ClientTLS = range []*tls.Config{nil, client} {
			enginetest.RoundTrip(r, r.Dial(addr), "either way")
		}
	})
}
