package acceptor_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// The client's address is only ever text in a header. Nothing connects to it.
const (
	proxiedClient = "192.0.2.1:4000"
	headerV1      = "PROXY TCP4 192.0.2.1 192.0.2.2 4000 443\r\n"
	addressesV2   = "\xc0\x00\x02\x01\xc0\x00\x02\x02\x0f\xa0\x01\xbb"
)

func headerV2(command, family byte, body string) string {
	return "\r\n\r\n\x00\r\nQUIT\n" + string(binary.BigEndian.AppendUint16([]byte{0x20 | command, family}, uint16(len(body)))) + body
}

func send(t *testing.T, conn net.Conn, text string) {
	t.Helper()
	_, err := io.WriteString(conn, text)
	require.NoError(t, err)
}

func dialAndSend(t *testing.T, addr inetaddr.Addr, text string) *net.TCPConn {
	t.Helper()
	conn := enginetest.Dial(t, addr)
	send(t, conn, text)
	return conn
}

func requireReset(t *testing.T, conn net.Conn) {
	t.Helper()
	_, err := neterr.Reader(conn).Read(make([]byte, 1))
	require.ErrorIs(t, err, testenv.NetReset)
}

// A prefixedConn joins prefix to its first write.
type prefixedConn struct {
	net.Conn
	prefix string
}

func (c *prefixedConn) Write(p []byte) (int, error) {
	_, err := c.Conn.Write(append([]byte(c.prefix), p...))
	c.prefix = ""
	return len(p), err
}

// listenProxied returns an echo server, and its connections as they open.
func listenProxied[A acceptor.Address](t *testing.T, engine *svc.Engine, at A, cfg acceptor.Config) (*acceptor.Acceptor, <-chan *svc.Conn) {
	t.Helper()
	opened := make(chan *svc.Conn, 200)
	a, err := acceptor.Listen(engine, at, onOpen(func(c *svc.Conn) error { opened <- c; return nil }), cfg)
	require.NoError(t, err)
	return a, opened
}

func TestProxyHeaderCutAtEveryOffsetAndJoinedToWhatFollows(t *testing.T) {
	enginetest.EachTransport(t, svc.Config{}, func(r enginetest.Rig) {
		for header, firstRead := range map[string]bool{headerV1: false, headerV2(1, 0x11, addressesV2+"\x05\x00\x02id"): true} {
			a, opened := listenProxied(r.T, r.Engine, enginetest.Loopback, acceptor.Config{Proxy: &svc.ProxyConfig{}, TLS: r.ServerTLS, FirstRead: firstRead})
			for cut := range len(header) + 1 {
				before := r.Engine.Stats().BytesIn
				tcp := dialAndSend(r.T, a.Addr(), header[:cut])
				wait.Until(r, func() bool { return r.Engine.Stats().BytesIn >= before+int64(cut) })
				var conn net.Conn = &prefixedConn{tcp, header[cut:]}
				if r.ClientTLS != nil {
					conn = tls.Client(conn, r.ClientTLS)
				}
				enginetest.RoundTrip(r, conn, "hello")
				c := wait.For(r, opened)
				require.Equal(r, proxiedClient, c.RemoteAddr().String())
				require.Equal(r, tcp.LocalAddr().String(), c.ProxyHeader().Sender.String())
				require.Equal(r, "192.0.2.2:443", c.ProxyHeader().Destination.String())
				require.Equal(r, a.Addr(), c.LocalAddr())
			}
		}
	})
}

func TestProxyFamiliesOnTCPAndUnixListeners(t *testing.T) {
	unixNames := "/a" + strings.Repeat("\x00", 214)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		cfg := acceptor.Config{Proxy: &svc.ProxyConfig{}}
		onTCP, err := acceptor.ListenNet(engine, enginetest.Loopback, cfg)
		require.NoError(t, err)
		onUnix, err := acceptor.ListenNet(engine, socketPath(t), cfg)
		require.NoError(t, err)
		for _, l := range []net.Listener{onTCP, onUnix} {
			for header, source := range map[string]string{
				headerV1:                       "tcp " + proxiedClient,
				headerV2(1, 0x12, addressesV2): "udp " + proxiedClient,
				headerV2(1, 0x31, unixNames):   "unix /a",
				headerV2(0, 0x11, addressesV2): "",
				"PROXY UNKNOWN\r\n":            "",
			} {
				client, err := net.Dial(l.Addr().Network(), l.Addr().String())
				require.NoError(t, err)
				send(t, client, header)
				conn, err := l.Accept()
				require.NoError(t, err)
				if got := svc.ProxyHeaderOf(conn).Source; source == "" {
					assert.Nil(t, got)
				} else {
					assert.Equal(t, source, got.Network()+" "+got.String())
				}
				switch {
				case strings.HasSuffix(source, proxiedClient):
					assert.Equal(t, proxiedClient, conn.RemoteAddr().String())
				case l == onTCP:
					assert.Equal(t, client.LocalAddr().String(), conn.RemoteAddr().String())
				default:
					assert.Equal(t, "unix", conn.RemoteAddr().Network())
				}
				assert.Equal(t, l.Addr().String(), conn.LocalAddr().String())
				send(t, conn, "bye")
				require.NoError(t, conn.Close())
				all, err := io.ReadAll(client)
				require.NoError(t, err)
				assert.Equal(t, "bye", string(all))
				require.NoError(t, client.Close())
			}
		}
	})
}

func TestProxyIsOffByDefault(t *testing.T) {
	a, opened := listenProxied(t, enginetest.Start(t, svc.Config{}), enginetest.Loopback, acceptor.Config{})
	conn := enginetest.Dial(t, a.Addr())
	enginetest.RoundTrip(t, conn, headerV1)
	c := wait.For(t, opened)
	assert.Nil(t, c.ProxyHeader())
	assert.Equal(t, conn.LocalAddr().String(), c.RemoteAddr().String())
	assert.Nil(t, svc.ProxyHeaderOf(conn))
}

func TestProxyFailuresReachOpenFailed(t *testing.T) {
	errTenant := errors.New("unknown tenant")
	loopbackOnly := []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	cases := map[string]struct {
		proxy       svc.ProxyConfig
		input       string
		leave       bool
		openTimeout time.Duration
		want        []error
	}{
		"missing":   {input: "GET / HTTP/1.0\r\n", want: []error{svc.ErrProxyHeader}},
		"oversized": {input: headerV2(1, 0x11, strings.Repeat("x", 4081))[:16], want: []error{svc.ErrProxyHeader}},
		"checksum":  {input: headerV2(1, 0x11, addressesV2+"\x03\x00\x04abcd"), want: []error{svc.ErrProxyHeader}},
		"nothing":   {leave: true, want: []error{svc.ErrProxyHeader, io.EOF}},
		"truncated": {input: "PROXY T", leave: true, want: []error{svc.ErrProxyHeader, io.ErrUnexpectedEOF}},
		"late":      {input: "PROXY T", openTimeout: 10 * time.Millisecond, want: []error{svc.ErrProxyHeader, svc.ErrOpenTimeout}},
		"untrusted": {proxy: svc.ProxyConfig{Trusted: loopbackOnly}, input: headerV1, want: []error{svc.ErrProxyRefused}},
		"checked":   {proxy: svc.ProxyConfig{Check: func(*svc.Conn) error { return errTenant }}, input: headerV1, want: []error{svc.ErrProxyRefused, errTenant}},
		"panic":     {proxy: svc.ProxyConfig{Check: func(*svc.Conn) error { panic("check") }}, input: headerV1, want: []error{svc.ErrProxyRefused}},
	}
	enginetest.EachTransport(t, svc.Config{}, func(r enginetest.Rig) {
		for name, test := range cases {
			fd, peer := r.SocketPair()
			send(r.T, peer, test.input)
			if test.leave {
				require.NoError(r, peer.Close())
			}
			failed := make(chan error, 1)
			c := r.Adopt(fd, enginetest.Echo{}, svc.ServiceConfig{
				Proxy: &test.proxy, TLS: r.ServerTLS, Conn: svc.ConnConfig{OpenTimeout: test.openTimeout},
				OpenFailed: func(_ *svc.Conn, cause error) { failed <- cause },
			})
			_ = c.RemoteAddr() // for the race detector, while the loop reads the header
			cause := wait.For(r, failed)
			for _, want := range test.want {
				require.ErrorIs(r, cause, want, name)
			}
			assert.Equal(r, test.proxy.Check != nil, c.ProxyHeader() != nil, name)
		}
	})
}

// A lineWriter passes on each record of a log.
type lineWriter chan string

func (w lineWriter) Write(p []byte) (int, error) {
	w <- string(p)
	return len(p), nil
}

func TestProxyTrustAndBadHeadersAreLoggedAndCounted(t *testing.T) {
	log := make(lineWriter, 10)
	engine := enginetest.Start(t, svc.Config{Logger: slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelWarn}))})
	trusting := func(prefix string) *acceptor.Acceptor {
		return listen(t, engine, enginetest.Loopback, acceptor.Config{Proxy: &svc.ProxyConfig{Trusted: []netip.Prefix{netip.MustParsePrefix(prefix)}}})
	}
	a := trusting("::ffff:127.0.0.0/104")
	good := dialAndSend(t, a.Addr(), headerV1)
	requireReset(t, dialAndSend(t, a.Addr(), "hello"))
	assert.Contains(t, wait.For(t, log), "does not start with a signature")
	assert.EqualValues(t, 1, a.Stats().ProxyFailures)
	enginetest.RoundTrip(t, good, "hello")

	require.ErrorIs(t, dialAndRead(trusting("192.0.2.0/24").Addr()), testenv.NetReset)
	assert.Contains(t, wait.For(t, log), "not a trusted proxy")
}

func TestProxyConfigErrors(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	for want, proxy := range map[string]svc.ProxyConfig{
		"is empty":           {Trusted: []netip.Prefix{}},
		"not a valid prefix": {Trusted: []netip.Prefix{{}}},
		"below 107":          {MaxHeaderSize: -1},
	} {
		require.ErrorContains(t, listenError(engine, enginetest.Loopback, acceptor.Config{Proxy: &proxy}), want)
	}
	proxy := &svc.ProxyConfig{Trusted: []netip.Prefix{netip.MustParsePrefix("::/0")}}
	t.Run("Unix", func(t *testing.T) {
		require.ErrorContains(t, listenError(engine, socketPath(t), acceptor.Config{Proxy: proxy}), "Proxy.Trusted")
	})
	_, err := svc.NewService(engine, svc.ServiceConfig{NewHandler: enginetest.NewEcho, Client: true, Proxy: proxy})
	require.ErrorContains(t, err, "client")
}

func TestProxyFailureLeavesThePermitOrAttemptToTheNextClient(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		cfg := acceptor.Config{Proxy: &svc.ProxyConfig{}, Manual: true, ConnLimit: 1}
		cfg.Validate = func(_, remote inetaddr.Addr) bool { return remote.String() == proxiedClient }
		servesThirdClient := func(addr inetaddr.Addr) {
			requireReset(t, dialAndSend(t, addr, "hello"))
			requireReset(t, dialAndSend(t, addr, "PROXY UNKNOWN\r\n"))
			enginetest.RoundTrip(t, dialAndSend(t, addr, headerV1), "hello")
		}
		opens := func(o *acceptor.Oneshot) {
			servesThirdClient(o.Addr())
			c, err := o.Wait(wait.Context(t))
			require.NoError(t, err)
			assert.Equal(t, proxiedClient, c.RemoteAddr().String())
		}
		a := listen(t, engine, enginetest.Loopback, cfg)
		a.Permit(1)
		servesThirdClient(a.Addr())
		assert.Equal(t, acceptor.Stats{Connections: 1, Accepted: 3, Rejected: 1, ProxyFailures: 1}, a.Stats())

		opens(listen(t, engine, enginetest.Loopback, cfg).AcceptOnce(t.Context(), enginetest.Echo{}))

		o, err := acceptor.ListenOnce(t.Context(), engine, enginetest.Loopback, enginetest.Echo{}, cfg)
		require.NoError(t, err)
		opens(o)
	})
}

func TestProxyListenOnceAbortsAClientThatOwesItsHeader(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	cfg := acceptor.Config{Proxy: &svc.ProxyConfig{}, Conn: svc.ConnConfig{OpenTimeout: time.Hour}}
	o, err := acceptor.ListenOnce(t.Context(), engine, enginetest.Loopback, enginetest.Echo{}, cfg)
	require.NoError(t, err)
	conn := dialAndSend(t, o.Addr(), "PROXY")
	wait.Until(t, func() bool { return engine.Stats().BytesIn == 5 })
	require.NoError(t, o.Close())
	requireReset(t, conn)
}

func TestProxyValidateCallsNeverOverlap(t *testing.T) {
	var running, overlaps atomic.Int32
	cfg := acceptor.Config{Proxy: &svc.ProxyConfig{}, Validate: func(_, _ inetaddr.Addr) bool {
		overlaps.Add(running.Add(1) - 1)
		time.Sleep(time.Millisecond) // gives another loop the time to enter
		running.Add(-1)
		return true
	}}
	a, opened := listenProxied(t, enginetest.Start(t, svc.Config{}), enginetest.Loopback, cfg)
	for range 20 {
		dialAndSend(t, a.Addr(), headerV1)
	}
	for range 20 {
		wait.For(t, opened)
	}
	assert.Zero(t, overlaps.Load())
}

func TestProxyHeaderIsNotTheFirstRead(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		server, client := enginetest.TLS(t)
		a, err := acceptor.Listen(engine, enginetest.Loopback, onOpen(func(c *svc.Conn) error {
			if bytes.HasPrefix(c.Peek(), []byte{0x16}) {
				return c.StartTLS(server)
			}
			assert.Equal(t, "hello", string(c.Peek()))
			return nil
		}), acceptor.Config{Proxy: &svc.ProxyConfig{}, FirstRead: true})
		require.NoError(t, err)
		plain := dialAndSend(t, a.Addr(), headerV1)
		runLoopRounds(t, engine)
		enginetest.RoundTrip(t, plain, "hello")
		enginetest.RoundTrip(t, tls.Client(&prefixedConn{enginetest.Dial(t, a.Addr()), headerV1}, client), "hello")
	})
}

func TestProxyKeepsEarlySendsForTheHandshake(t *testing.T) {
	enginetest.EachTLS(t, svc.Config{}, func(r enginetest.Rig) {
		fd, other := r.SocketPair()
		c := r.Adopt(fd, enginetest.Echo{}, svc.ServiceConfig{Proxy: &svc.ProxyConfig{}, TLS: r.ServerTLS})
		require.NoError(r, c.Send(msgblock.CopyString("secret")))
		require.NoError(r, c.Close())
		runLoopRounds(r.T, r.Engine)
		r.Peer(tls.Client(&prefixedConn{other, headerV1}, r.ClientTLS)).ExpectLast("secret")
	})
}

func TestProxyWithTLSConn(t *testing.T) {
	enginetest.EachTLS(t, svc.Config{}, func(r enginetest.Rig) {
		l, err := acceptor.ListenNet(r.Engine, enginetest.Loopback, acceptor.Config{Proxy: &svc.ProxyConfig{}, TLS: r.ServerTLS, TLSConn: true})
		require.NoError(r, err)
		header := headerV2(1, 0x11, addressesV2+"\x05\x00\x02id")
		client := tls.Client(&prefixedConn{enginetest.Dial(r, inetaddr.MustParse(l.Addr().String())), header}, r.ClientTLS)
		send(r.T, client, "hello")
		conn, err := l.Accept()
		require.NoError(r, err)
		require.IsType(r, &tls.Conn{}, conn)
		r.Peer(conn).Expect("hello")
		assert.Equal(r, proxiedClient, conn.RemoteAddr().String())
		assert.Equal(r, []svc.ProxyTLV{{Type: 5, Value: []byte("id")}}, svc.ProxyHeaderOf(conn).TLVs)
	})
}

func TestProxyHeaderMayArriveInTheShutdownGrace(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{Proxy: &svc.ProxyConfig{}, Conn: svc.ConnConfig{OpenTimeout: time.Hour}})
		late, silent := dialAndSend(t, a.Addr(), headerV1[:5]), dialAndSend(t, a.Addr(), headerV1[:5])
		wait.Until(t, func() bool { return engine.Stats().BytesIn == 10 })
		ctx, cancel := context.WithTimeout(t.Context(), wait.Limit)
		defer cancel()
		engine.Drain()
		enginetest.RoundTrip(t, &prefixedConn{late, headerV1[5:]}, "hello")
		_, err := silent.Read(make([]byte, 1))
		require.ErrorIs(t, err, io.EOF)
		require.NoError(t, engine.Shutdown(ctx))
		assert.Zero(t, a.Stats().ProxyFailures)
	})
}

func TestProxiedIdleConnectionKeepsLittle(t *testing.T) {
	testenv.SkipOnWine(t, "it is too slow for enough connections to outweigh the growth of the poller's tables")
	const count = 400
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // empties the pools
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	perConnection := func(proxy *svc.ProxyConfig, header string) (bytes int) {
		t.Run(fmt.Sprint("proxy=", proxy != nil), func(t *testing.T) {
			a := listen(t, enginetest.Start(t, svc.Config{}), enginetest.Loopback, acceptor.Config{Proxy: proxy})
			connect := func() {
				for range count {
					enginetest.RoundTrip(t, dialAndSend(t, a.Addr(), header), "hello")
				}
			}
			connect()
			before := heap()
			connect()
			bytes = (heap() - before) / count
		})
		return bytes
	}
	extra := perConnection(&svc.ProxyConfig{}, headerV1) - perConnection(nil, "")
	t.Logf("a proxied connection keeps %d bytes more", extra)
	assert.Less(t, extra, 300, "it should keep its header and cold parts, but no parser, buffer or timer")
}
