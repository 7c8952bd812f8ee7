package main

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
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

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func sample(t *testing.T, size int) (path string, content []byte) {
	path, content = filepath.Join(t.TempDir(), "sample"), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	require.NoError(t, os.WriteFile(path, content, 0o600))
	return path, content
}

func expectFile(t *testing.T, conn io.Reader, want []byte) {
	t.Helper()
	got, err := io.ReadAll(conn)
	require.NoError(t, err)
	require.True(t, bytes.Equal(want, got), "want %d bytes, got %d or others", len(want), len(got))
}

func TestAwkwardClientsDisturbNobody(t *testing.T) {
	t.Parallel()
	path, content := sample(t, 12<<20)
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := exampletest.Self(t).Serve(t, "-file", path, "-engine", engine)
		stalled, halfClosed, reset := enginetest.Dial(t, server.Addr), enginetest.Dial(t, server.Addr), enginetest.Dial(t, server.Addr)
		require.NoError(t, halfClosed.CloseWrite())
		_, err := reset.Read(make([]byte, 1))
		require.NoError(t, errors.Join(err, reset.SetLinger(0), reset.Close()))

		expectFile(t, enginetest.Dial(t, server.Addr), content)
		expectFile(t, halfClosed, content)
		expectFile(t, stalled, content)
		enginetest.Dial(t, server.Addr)
		assert.Empty(t, server.Stop().Stderr)
	})
}

// A junkSender sends junk before each small read.
type junkSender struct{ net.Conn }

func (c junkSender) Read(p []byte) (int, error) {
	if _, err := c.Write([]byte("junk")); err != nil {
		return 0, err
	}
	return c.Conn.Read(p[:min(len(p), 4096)])
}

func TestJunkCostsNoTail(t *testing.T) {
	t.Parallel()
	path, content := sample(t, 2<<20)
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := exampletest.Self(t).Serve(t, "-file", path, "-engine", engine)
		conn := enginetest.Dial(t, server.Addr)
		_, err := conn.Write(make([]byte, 16<<20))
		require.NoError(t, err)
		expectFile(t, junkSender{conn}, content)
		server.Signal(os.Interrupt)
		assert.Zero(t, server.Wait().Status)
	})
}

func TestEmptyFile(t *testing.T) {
	t.Parallel()
	path, content := sample(t, 0)
	server := exampletest.Self(t).Serve(t, "-file", path)
	expectFile(t, enginetest.Dial(t, server.Addr), content)
	server.Stop()
}

// firstByte dials a server that may give up on the client at any time, even before the dial returns.
func firstByte(t *testing.T, server *exampletest.Server) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(wait.Context(t), "tcp", server.Addr.String())
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(wait.Limit)))
	_, err = conn.Read(make([]byte, 1))
	return conn, err
}

func TestIdleClientsAreDropped(t *testing.T) {
	t.Parallel()
	path, _ := sample(t, 12<<20)
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := exampletest.Self(t).Serve(t, "-file", path, "-engine", engine, "-idle", "50ms")
		atRest := server.Descriptors()
		if conn, err := firstByte(t, server); err != nil { // stalls
			exampletest.AssertReset(t, conn, err)
		}
		if conn, err := firstByte(t, server); err == nil {
			_, _ = io.Copy(io.Discard, conn) // never closes
		}
		wait.Until(t, func() bool { return server.Descriptors() <= atRest })
		server.Stop()
	})
}

func TestPartOfTheFileNeverPassesForTheWhole(t *testing.T) {
	t.Parallel()
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		for cause, cut := range map[string]func(server *exampletest.Server, path string){
			"signal":       func(server *exampletest.Server, _ string) { server.Stop() },
			"kill":         func(server *exampletest.Server, _ string) { server.Signal(os.Kill); server.Wait() },
			"shorter file": func(_ *exampletest.Server, path string) { require.NoError(t, os.Truncate(path, 1)) },
		} {
			path, _ := sample(t, 0)
			require.NoError(t, os.Truncate(path, 1<<30))
			server := exampletest.Self(t).Serve(t, "-file", path, "-engine", engine)
			conn := enginetest.Dial(t, server.Addr)
			_, err := conn.Read(make([]byte, 1))
			require.NoError(t, err)
			cut(server, path)
			_, err = io.Copy(io.Discard, conn)
			exampletest.AssertReset(t, conn, err, cause)
		}
	})
}

func TestFileThatShrinksUnderASlowClientEndsInAReset(t *testing.T) {
	t.Parallel()
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		path, _ := sample(t, 0)
		require.NoError(t, os.Truncate(path, 1<<30))
		// What remains takes longer than -idle, so the transmission is started again.
		server := exampletest.Self(t).Serve(t, "-file", path, "-engine", engine, "-idle", "50ms")
		conn, err := firstByte(t, server)
		require.NoError(t, os.Truncate(path, 1<<29))
		if err == nil {
			_, err = io.Copy(io.Discard, conn)
		}
		exampletest.AssertReset(t, conn, err)
		server.Stop()
	})
}

func TestGibibyteGoesOutInLittleMemory(t *testing.T) {
	t.Parallel()
	path, _ := sample(t, 0)
	size := testenv.Size[int64](1 << 30)
	require.NoError(t, os.Truncate(path, size))
	program := exampletest.Uninstrumented(t)
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := program.Serve(t, "-file", path, "-engine", engine)
		conn, buffer, total := enginetest.Dial(t, server.Addr), make([]byte, 256<<10), 0
		var err error
		for n := 0; err == nil; total += n {
			n, err = conn.Read(buffer)
		}
		require.ErrorIs(t, err, io.EOF)
		assert.EqualValues(t, size, total)
		t.Logf("peak memory: %d KiB", server.PeakMemory()>>10)
		assert.Less(t, server.PeakMemory(), int64(64<<20))
		server.Stop()
	})
}

func TestBadArgumentsGetOneLine(t *testing.T) {
	t.Parallel()
	path, _ := sample(t, 1)
	self := exampletest.Self(t)
	taken := self.Serve(t, "-file", path)
	self.Refuses(t, "-file is required")
	self.Refuses(t, syscall.ENOENT.Error(), "-file", path+"missing")
	self.Refuses(t, `\nmissing`, "-file", path+"\nmissing")
	self.Refuses(t, "is a directory", "-file", t.TempDir())
	self.Refuses(t, "not a regular file", "-file", os.DevNull)
	self.Refuses(t, "unknown back end", "-file", path, "-engine", "iocp")
	self.Refuses(t, "-idle must be positive", "-file", path, "-idle", "0")
	self.Refuses(t, testenv.NetInUseText, "-file", path, "-addr", taken.Addr.String())
	taken.Stop()
}
