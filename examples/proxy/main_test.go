//go:build linux || windows

package main

import (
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

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

// A rig is a proxy whose target is the test.
type rig struct {
	*exampletest.Server
	t      *testing.T
	target *net.TCPListener
}

func eachRig(t *testing.T, program exampletest.Program, test func(*testing.T, rig)) {
	t.Parallel()
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		target, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
		require.NoError(t, err)
		t.Cleanup(func() { _ = target.Close() })
		test(t, rig{program.Serve(t, "-engine", engine, "-to", target.Addr().String()), t, target})
	})
}

// connect returns the two ends of a new relay that has carried something.
func (r rig) connect() (client, server *net.TCPConn) {
	client = enginetest.Dial(r.t, r.Addr)
	deadline := time.Now().Add(wait.Limit)
	require.NoError(r.t, r.target.SetDeadline(deadline))
	server, err := r.target.AcceptTCP()
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = server.Close() })
	require.NoError(r.t, server.SetDeadline(deadline))
	carry(r.t, client, server)
	return client, server
}

// eitherWay runs test from the client to the server, and then from a server to its client.
func (r rig) eitherWay(test func(from, to *net.TCPConn)) {
	test(r.connect())
	client, server := r.connect()
	test(server, client)
}

const noDelivery = "without SIO_TCP_INFO, a reset that must follow delivered bytes waits out the linger"

// resetEitherWay is eitherWay for a test in which the proxy resets from. Under Wine that
// can only be the client, to which nothing has been sent; see noDelivery.
func (r rig) resetEitherWay(test func(from, to *net.TCPConn)) {
	if testenv.OnWine() {
		test(r.connect())
	} else {
		r.eitherWay(test)
	}
}

func carry(t *testing.T, from, to net.Conn) {
	t.Helper()
	enginetest.RoundTrip(t, struct {
		io.Writer
		io.Reader
	}{from, to}, "hello")
}

func transfer(t *testing.T, from, to *net.TCPConn, source io.Reader, size int64) {
	t.Helper()
	joinWriter := exampletest.Finish(t, from, source)
	n, err := exampletest.ReadNoise(to)
	require.NoError(t, err)
	require.Equal(t, size, n)
	joinWriter()
}

func TestEachDirectionEndsByItself(t *testing.T) {
	eachRig(t, exampletest.Self(t), func(t *testing.T, r rig) {
		client, server := r.connect() // Winsock opens files of its own at the first connect
		before := r.Descriptors()
		r.eitherWay(func(first, second *net.TCPConn) {
			transfer(t, first, second, exampletest.Noise(1<<20), 1<<20)
			transfer(t, second, first, exampletest.Noise(4<<20), 4<<20)
		})
		wait.Until(t, func() bool { return r.Descriptors() <= before })
		require.NoError(t, errors.Join(client.Close(), server.Close()))
		assert.Empty(t, r.Stop().Stderr)
	})
}

func TestStalledSinkCostsLittleAndGetsEverything(t *testing.T) {
	eachRig(t, exampletest.Uninstrumented(t), func(t *testing.T, r rig) {
		size := max(testenv.Size[int64](256<<20), 64<<20) // more than the sockets hold
		client, server := r.connect()
		_, rest := exampletest.Stall(t, client, exampletest.Noise(size))
		r.AssertIdle()
		carry(t, server, client)
		r.connect()
		transfer(t, client, server, rest, size)
		t.Logf("peak memory: %.1f MiB", float64(r.PeakMemory())/(1<<20))
		assert.Less(t, r.PeakMemory(), int64(32<<20+exampletest.SystemMemory))
	})
}

func TestSenderLearnsThatItsSinkHasGone(t *testing.T) {
	eachRig(t, exampletest.Self(t), func(t *testing.T, r rig) {
		for _, leave := range []func(from, to *net.TCPConn){
			func(_, to *net.TCPConn) { require.NoError(t, to.Close()) },
			func(from, to *net.TCPConn) {
				exampletest.Stall(t, from, exampletest.Noise(1<<30))
				exampletest.Reset(t, to)
			},
		} {
			r.resetEitherWay(func(from, to *net.TCPConn) {
				leave(from, to)
				_, err := io.Copy(from, exampletest.Noise(1<<30))
				err = exampletest.AsOnLinux(err)
				assert.True(t, errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE), err)
			})
		}
		r.Stop()
	})
}

func TestBytesSentBeforeTheTargetAnswersArrive(t *testing.T) {
	t.Parallel()
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		target, err := acceptor.Listen(enginetest.Start(t, svc.Config{}), enginetest.Loopback, enginetest.NewEcho, acceptor.Config{Backlog: 1})
		require.NoError(t, err)
		target.Suspend()
		enginetest.Dial(t, target.Addr())
		enginetest.Dial(t, target.Addr()) // the backlog is full now
		server := exampletest.Self(t).Serve(t, "-engine", engine, "-to", target.Addr().String())
		client := enginetest.Dial(t, server.Addr)
		exampletest.Finish(t, client, exampletest.Noise(1000))()
		server.AssertIdle()
		target.Resume()
		n, err := exampletest.ReadNoise(client)
		require.NoError(t, err)
		assert.EqualValues(t, 1000, n)
		server.Stop()
	})
}

func TestRefusalResetsClientsWithoutFloodingTheLog(t *testing.T) {
	eachRig(t, exampletest.Self(t), func(t *testing.T, r rig) {
		client, server := r.connect()
		require.NoError(t, r.target.Close())
		start := time.Now()
		for range 50 {
			conn, err := new(net.Dialer).DialContext(wait.Context(t), "tcp", r.Addr.String())
			if err == nil {
				require.NoError(t, conn.SetDeadline(start.Add(wait.Limit)))
				_, err = io.ReadAll(conn)
			}
			if exampletest.AssertReset(t, conn, err); conn != nil {
				require.NoError(t, conn.Close())
			}
		}
		r.Await("connection refused")
		assert.LessOrEqual(t, strings.Count(r.Stderr(), "\n"), 2+int(time.Since(start).Seconds()))
		carry(t, server, client)
	})
}

func TestShutdownFinishesBusyRelaysAndResetsQuietOnes(t *testing.T) {
	testenv.SkipOnWine(t, noDelivery)
	testenv.SkipIfShort(t, "a quiet relay is reset only after two seconds")
	eachRig(t, exampletest.Self(t), func(t *testing.T, r rig) {
		const more = 4 << 20
		quietClient, quietServer := r.connect()
		client, server := r.connect()
		written, rest := exampletest.Stall(t, server, exampletest.Noise(1<<30))
		r.Signal(syscall.SIGINT)
		for _, quiet := range []net.Conn{quietClient, quietServer} {
			_, err := io.ReadAll(quiet)
			exampletest.AssertReset(t, quiet, err)
		}
		r.AwaitRefusal()
		require.NoError(t, client.CloseWrite())
		transfer(t, server, client, io.LimitReader(rest, more), written+more)
		assert.Equal(t, exampletest.Result{Stdout: r.Stdout()}, r.Wait())
	})
}

func TestSignalLetsAStalledRelayFinish(t *testing.T) {
	eachRig(t, exampletest.Self(t), func(t *testing.T, r rig) {
		client, server := r.connect()
		written, _ := exampletest.Stall(t, server, exampletest.Noise(1<<30))
		r.Signal(syscall.SIGINT)
		r.AwaitRefusal()
		require.NoError(t, client.CloseWrite())
		transfer(t, server, client, exampletest.Noise(0), written)
		assert.Zero(t, r.Wait().Status)
		assert.NotContains(t, r.Stderr(), "had not finished") // it may mention AwaitRefusal's connection
	})
}

func TestRelayCutByASecondSignalDoesNotEndCleanly(t *testing.T) {
	eachRig(t, exampletest.Self(t), func(t *testing.T, r rig) {
		client, server := r.connect()
		r.Signal(syscall.SIGTERM)
		r.AwaitRefusal()
		r.Stop()
		for _, conn := range []net.Conn{client, server} {
			_, err := io.ReadAll(conn)
			exampletest.AssertReset(t, conn, err)
		}
	})
}

func TestBadTargetSaysWhy(t *testing.T) {
	t.Parallel()
	program := exampletest.Self(t)
	program.Refuses(t, "-to is required")
	program.Refuses(t, "-to: ", "-addr", "127.0.0.1:0", "-to", "127.0.0.1:99999")
	program.Refuses(t, "missing port", "-addr", "127.0.0.1:0", "-to", "redis")
	program.Refuses(t, "no port", "-addr", "127.0.0.1:0", "-to", "127.0.0.1:0")
	for _, pair := range [][2]string{{"127.0.0.1:9", "127.0.0.1:9"}, {":9", "127.0.0.1:9"}, {"9", "[::1]:9"}} {
		assert.ErrorContains(t, checkTarget(pair[0], inetaddr.MustParse(pair[1])), "own address")
		assert.ErrorContains(t, checkTarget(pair[1], inetaddr.MustParse(pair[0])), "own address")
	}
	assert.NoError(t, checkTarget("127.0.0.2:9", inetaddr.MustParse("127.0.0.1:9")))
}

func TestResetFreesARelayThatIsStalledBothWays(t *testing.T) {
	testenv.SkipOnWine(t, noDelivery)
	eachRig(t, exampletest.Self(t), func(t *testing.T, r rig) {
		r.eitherWay(func(leaver, stayer *net.TCPConn) {
			exampletest.Stall(t, leaver, exampletest.Noise(1<<30))
			exampletest.Stall(t, stayer, exampletest.Noise(1<<30))
			exampletest.Reset(t, leaver)
			_, writeErr := io.Copy(stayer, exampletest.Noise(16<<20))
			require.NotErrorIs(t, writeErr, os.ErrDeadlineExceeded)
			_, readErr := exampletest.ReadNoise(stayer)
			exampletest.AssertReset(t, stayer, errors.Join(writeErr, readErr))
		})
	})
}

func TestResetArrivesAsAReset(t *testing.T) {
	eachRig(t, exampletest.Self(t), func(t *testing.T, r rig) {
		r.resetEitherWay(func(stayer, leaver *net.TCPConn) {
			exampletest.Reset(t, leaver)
			_, err := io.ReadAll(stayer)
			exampletest.AssertReset(t, stayer, err)
		})
	})
}
