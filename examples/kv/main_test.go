//go:build linux || windows

package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
)

func eachServer(t *testing.T, program exampletest.Program, args []string, test func(*testing.T, *exampletest.Server)) {
	t.Parallel()
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := program.Serve(t, append([]string{"-engine", engine}, args...)...)
		test(t, server)
		assert.Empty(t, server.Stop().Stderr)
	})
}

// ask sends input and end of file, and returns all the replies.
func ask(t *testing.T, server *exampletest.Server, input string) string {
	t.Helper()
	conn := enginetest.Dial(t, server.Addr)
	joinWriter := exampletest.Finish(t, conn, strings.NewReader(input))
	replies, err := io.ReadAll(conn)
	require.NoError(t, err)
	joinWriter()
	return string(replies)
}

func TestConversationsOverTheNetwork(t *testing.T) {
	eachServer(t, exampletest.Self(t), nil, func(t *testing.T, server *exampletest.Server) {
		for name, c := range conversations {
			assert.Equal(t, ":0\r\n", strings.Replace(ask(t, server, "DEL k\n"), "1", "0", 1))
			assert.Equal(t, c.replies, ask(t, server, c.input), name)
		}
	})
}

func TestOversizedLengthIsRefusedAtOnceAndEndsOnlyItsConnection(t *testing.T) {
	eachServer(t, exampletest.Self(t), nil, func(t *testing.T, server *exampletest.Server) {
		conn := enginetest.Dial(t, server.Addr)
		_, err := io.WriteString(conn, "PING\r\n*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$16777217\r\n")
		require.NoError(t, err)
		replies, err := io.ReadAll(conn)
		require.NoError(t, err)
		assert.Equal(t, "+PONG\r\n-ERR Protocol error: invalid bulk length\r\n", string(replies))
		largest := strings.Repeat("x", testenv.Size(16<<20))
		assert.True(t, "+OK\r\n"+bulk(largest) == ask(t, server, array("SET", "k", largest)+"GET k\r\n"))
	})
}

func TestLateReaderGetsEveryReplyInBoundedMemory(t *testing.T) {
	eachServer(t, exampletest.Uninstrumented(t), nil, func(t *testing.T, server *exampletest.Server) {
		gets := max(testenv.Size(3000), 400) // 50 MiB at least, which is more than the sockets or the server may hold
		value, err := io.ReadAll(exampletest.Noise(128 << 10))
		require.NoError(t, err)
		require.Equal(t, "+OK\r\n", ask(t, server, array("SET", "k", string(value))))
		conn := enginetest.Dial(t, server.Addr)
		joinWriter := exampletest.Finish(t, conn, strings.NewReader(strings.Repeat("GET k\r\n", gets)+"INCR last\r\n"))
		server.AssertIdle()
		assert.Equal(t, "$-1\r\n", ask(t, server, "GET last\r\n"), "decoding has stopped")
		want := []byte(bulk(string(value)))
		for got, i := make([]byte, len(want)), 0; i < gets; i++ {
			_, err := io.ReadFull(conn, got)
			require.NoError(t, err)
			require.True(t, bytes.Equal(want, got))
		}
		rest, err := io.ReadAll(conn)
		require.NoError(t, err)
		assert.Equal(t, ":1\r\n", string(rest))
		joinWriter()
		t.Logf("peak memory: %.1f MiB", float64(server.PeakMemory())/(1<<20))
		assert.Less(t, server.PeakMemory(), int64(32<<20+exampletest.SystemMemory))
	})
}

func TestShutdownSendsWholeReplies(t *testing.T) {
	t.Parallel()
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server, value := exampletest.Self(t).Serve(t, "-engine", engine), strings.Repeat("x", 8<<20)
		conn := enginetest.Dial(t, server.Addr)
		_, err := io.WriteString(conn, array("ECHO", value)+"*2\r\n$4\r\nECHO")
		require.NoError(t, err)
		replies := bufio.NewReader(conn)
		_, err = replies.Peek(1)
		require.NoError(t, err)
		server.Signal(syscall.SIGTERM)
		server.AwaitRefusal()
		got, err := io.ReadAll(replies)
		require.NoError(t, err)
		assert.True(t, bulk(value) == string(got))
		assert.Zero(t, server.Wait().Status)
	})
}

func TestIncrementsFromManyClientsAllCount(t *testing.T) {
	eachServer(t, exampletest.Self(t), nil, func(t *testing.T, server *exampletest.Server) {
		var clients sync.WaitGroup
		for range 8 {
			conn := enginetest.Dial(t, server.Addr)
			joinWriter := exampletest.Finish(t, conn, strings.NewReader(strings.Repeat("INCR n\r\n", 1000)))
			defer joinWriter()
			clients.Go(func() { _, _ = io.Copy(io.Discard, conn) })
		}
		clients.Wait()
		assert.Equal(t, bulk("8000"), ask(t, server, "GET n\r\n"))
	})
}

func TestFullStoreRefusesUntilThereIsRoom(t *testing.T) {
	eachServer(t, exampletest.Self(t), []string{"-max-memory", "1100"}, func(t *testing.T, server *exampletest.Server) {
		value, full := strings.Repeat("x", 1000), "-"+errFull.Error()+"\r\n"
		assert.Equal(t, "+OK\r\n+OK\r\n"+full+full+full+bulk(value)+":1\r\n+OK\r\n", ask(t, server,
			fmt.Sprintf("SET a %s\nSET a %[1]s\nSET a %[1]s%[1]s\nSET b 1\nINCR c\nGET a\nDEL a b c\nSET b %[1]s\n", value)))
	})
}

func TestClientOverTheLimitIsResetAndDisturbsNobody(t *testing.T) {
	t.Parallel()
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := exampletest.Self(t).Serve(t, "-engine", engine, "-max-clients", "1")
		first := enginetest.Dial(t, server.Addr)
		ping := func() {
			reply := make([]byte, len("+PONG\r\n"))
			_, err := io.WriteString(first, "PING\r\n")
			require.NoError(t, err)
			_, err = io.ReadFull(first, reply)
			require.NoError(t, err)
			require.Equal(t, "+PONG\r\n", string(reply))
		}
		ping()
		second, err := new(net.Dialer).DialContext(wait.Context(t), "tcp", server.Addr.String())
		if err == nil { // the reset may come before the dial returns
			require.NoError(t, second.SetDeadline(time.Now().Add(wait.Limit)))
			_, err = second.Read(make([]byte, 1))
			defer func() { require.NoError(t, second.Close()) }()
		}
		exampletest.AssertReset(t, second, err)
		ping()
		server.Stop()
	})
}

func TestBadLimitsSayWhy(t *testing.T) {
	t.Parallel()
	for _, args := range [][2]string{{"-max-value", "0"}, {"-max-value", "2000000000"}, {"-max-memory", "0"}, {"-max-clients", "0"}} {
		exampletest.Self(t).Refuses(t, args[0], "-addr", "127.0.0.1:0", args[0], args[1])
	}
}
