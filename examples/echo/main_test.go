//go:build linux || windows

package main

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func eachServer(t *testing.T, args []string, test func(*testing.T, *exampletest.Server)) {
	t.Parallel()
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := exampletest.Self(t).Serve(t, append([]string{"-engine", engine}, args...)...)
		require.Equal(t, engine, server.Engine)
		test(t, server)
	})
}

func TestLateReaderGetsEverythingAfterItsHalfClose(t *testing.T) {
	eachServer(t, []string{"-loops", "1"}, func(t *testing.T, server *exampletest.Server) {
		const size = 48 << 20
		conn := enginetest.Dial(t, server.Addr)
		_, rest := exampletest.Stall(t, conn, exampletest.Noise(size))
		enginetest.RoundTrip(t, enginetest.Dial(t, server.Addr), "a neighbour")
		server.AssertIdle()
		joinWriter := exampletest.Finish(t, conn, rest)
		n, err := exampletest.ReadNoise(conn)
		require.NoError(t, err)
		assert.EqualValues(t, size, n)
		joinWriter()
		assert.Empty(t, server.Stop().Stderr)
	})
}

func TestSignalWaitsForWhatIsOwed(t *testing.T) {
	for _, signal := range []os.Signal{syscall.SIGINT, syscall.SIGTERM} {
		t.Run(signal.String(), func(t *testing.T) {
			eachServer(t, nil, func(t *testing.T, server *exampletest.Server) {
				idle, conn := enginetest.Dial(t, server.Addr), enginetest.Dial(t, server.Addr)
				enginetest.RoundTrip(t, idle, "hello")
				require.NoError(t, conn.SetReadBuffer(64<<10))
				exampletest.Stall(t, conn, exampletest.Noise(1<<30))
				server.Signal(signal)
				_, err := io.ReadAll(idle)
				require.NoError(t, err)
				server.AwaitRefusal()
				server.AssertIdle() // and still running
				n, err := exampletest.ReadNoise(conn)
				require.NoError(t, err)
				assert.Greater(t, n, int64(256<<10), "a full queue was owed")
				assert.Equal(t, exampletest.Result{Stdout: server.Stdout()}, server.Wait())
			})
		})
	}
}

func TestSecondSignalCutsTheShutdownShort(t *testing.T) {
	eachServer(t, nil, func(t *testing.T, server *exampletest.Server) {
		conn := enginetest.Dial(t, server.Addr)
		exampletest.Stall(t, conn, exampletest.Noise(1<<30))
		server.Signal(syscall.SIGINT)
		server.AwaitRefusal()
		assert.Contains(t, server.Stop().Stderr, "had not finished")
		_, err := exampletest.ReadNoise(conn)
		exampletest.AssertReset(t, conn, err)
	})
}

func TestIdleConnectionIsClosed(t *testing.T) {
	eachServer(t, []string{"-idle", "100ms"}, func(t *testing.T, server *exampletest.Server) {
		start := time.Now()
		_, err := io.ReadAll(enginetest.Dial(t, server.Addr))
		require.NoError(t, err)
		assert.GreaterOrEqual(t, time.Since(start), 100*time.Millisecond)
		server.Stop()
	})
}

func TestFramesComeBackWhole(t *testing.T) {
	eachServer(t, []string{"-frames"}, func(t *testing.T, server *exampletest.Server) {
		conn := enginetest.Dial(t, server.Addr)
		exampletest.CutEverywhere(t, conn, conn)
		var whole []byte
		for _, size := range []int{0, 1, 0, 16<<10 - 1, 16 << 10, 64 << 10, testenv.Size(frame.DefaultMax), 0, 3} {
			whole = append(whole, exampletest.NoiseFrame(size)...)
		}
		unfinished := exampletest.NoiseFrame(100)[:50]
		joinWriter := exampletest.Finish(t, conn, io.MultiReader(bytes.NewReader(whole), bytes.NewReader(unfinished)))
		exampletest.ExpectBytes(t, conn, whole)
		exampletest.ExpectEOF(t, conn)
		joinWriter()
		assert.Empty(t, server.Stop().Stderr)
	})
}

func TestOversizedFrameClosesOnlyItsConnection(t *testing.T) {
	eachServer(t, []string{"-frames"}, func(t *testing.T, server *exampletest.Server) {
		neighbour, hello := enginetest.Dial(t, server.Addr), exampletest.Frame([]byte("hello"))
		for _, length := range []uint32{frame.DefaultMax + 1, 1<<32 - 1} {
			conn := enginetest.Dial(t, server.Addr)
			exampletest.Send(t, conn, hello, binary.BigEndian.AppendUint32(nil, length))
			exampletest.ExpectBytes(t, conn, hello)
			exampletest.ExpectEOF(t, conn)
			require.NoError(t, conn.Close())
			enginetest.RoundTrip(t, neighbour, string(hello))
		}
		assert.Empty(t, server.Stop().Stderr)
	})
}

func TestBusyPollServesAndThenSleeps(t *testing.T) {
	eachServer(t, []string{"-busy-poll", "200us"}, func(t *testing.T, server *exampletest.Server) {
		conn := enginetest.Dial(t, server.Addr)
		for i := range 100 {
			enginetest.RoundTrip(t, conn, fmt.Sprint("message ", i))
		}
		server.AssertIdle()
		enginetest.RoundTrip(t, conn, "after a sleep")
		assert.Empty(t, server.Stop().Stderr)
	})
}

func TestLongBusyPollUsesTheCPUAndDoesNotDelayShutdown(t *testing.T) {
	eachServer(t, []string{"-busy-poll", "1h", "-loops", "1"}, func(t *testing.T, server *exampletest.Server) {
		conn := enginetest.Dial(t, server.Addr)
		enginetest.RoundTrip(t, conn, "hello")
		goal := server.CPUTime() + 100*time.Millisecond
		wait.Until(t, func() bool { return server.CPUTime() >= goal })
		enginetest.RoundTrip(t, conn, "while it polls")
		assert.Empty(t, server.Stop().Stderr)
	})
}

func TestBusyPollThatIsNoDurationIsAUsageError(t *testing.T) {
	t.Parallel()
	r := exampletest.Self(t).Run(t, "-addr", "127.0.0.1:0", "-busy-poll", "200")
	assert.Equal(t, 2, r.Status)
	assert.Contains(t, r.Stderr, `invalid value "200" for flag -busy-poll`)
}

func TestBadInputGivesOneClearLine(t *testing.T) {
	t.Parallel()
	program := exampletest.Self(t)
	taken := program.Serve(t).Addr.String()
	for cause, args := range map[string][]string{
		"address already in use": {"-addr", taken},
		`"127.0.0.1:99999"`:      {"-addr", "127.0.0.1:99999"},
		`"[::1"`:                 {"-addr", "[::1"},
		`"a\nb"`:                 {"-addr", "a\nb"},
		"-addr":                  {"-addr", ""},
		`"kqueue"`:               {"-engine", "kqueue"},
		"-loops":                 {"-loops", "-1"},
		"-idle":                  {"-idle", "-1s"},
		"-busy-poll":             {"-busy-poll", "-1us"},
		"go together":            {"-cert", "cert.pem"},
		"missing.pem":            {"-cert", "missing.pem", "-key", "missing.pem"},
		"PEM":                    {"-cert", os.DevNull, "-key", os.DevNull},
		`"stray"`:                {"stray"},
	} {
		program.Refuses(t, cause, append([]string{"-addr", "127.0.0.1:0"}, args...)...)
	}
}

func TestTLSSurvivesGarbage(t *testing.T) {
	secure, client := enginetest.TLS(t)
	cert, key := exampletest.WritePEM(t, secure.Certificates[0])
	eachServer(t, []string{"-cert", cert, "-key", key}, func(t *testing.T, server *exampletest.Server) {
		garbled := enginetest.Dial(t, server.Addr)
		_, err := io.WriteString(garbled, "GET / HTTP/1.0\r\n\r\n")
		require.NoError(t, err)
		reply, err := io.ReadAll(garbled)
		assert.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		assert.NotContains(t, string(reply), "GET")
		enginetest.Dial(t, server.Addr) // never shakes hands

		conn := tls.Client(enginetest.Dial(t, server.Addr), client)
		enginetest.RoundTrip(t, conn, strings.Repeat("secret", 8000))
		server.Stop()
		exampletest.ExpectEOF(t, conn)
	})
}
