package acceptor_test

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestMain(m *testing.M) { exampletest.Main(m, successor) }

func listen[A acceptor.Address](t *testing.T, engine *svc.Engine, at A, cfg acceptor.Config) *acceptor.Acceptor {
	t.Helper()
	a, err := acceptor.Listen(engine, at, enginetest.NewEcho, cfg)
	require.NoError(t, err)
	return a
}

func listenError[A acceptor.Address](engine *svc.Engine, at A, cfg acceptor.Config) error {
	_, err := acceptor.Listen(engine, at, enginetest.NewEcho, cfg)
	return err
}

// dialEchoed returns a connection that has been echoed.
func dialEchoed(t *testing.T, addr inetaddr.Addr) *net.TCPConn {
	t.Helper()
	conn := enginetest.Dial(t, addr)
	enginetest.RoundTrip(t, conn, "hello")
	return conn
}

func requireUnixEcho(t *testing.T, path acceptor.Unix) {
	t.Helper()
	conn, err := net.Dial("unix", string(path))
	require.NoError(t, err)
	defer func() { _ = conn.Close() }()
	require.NoError(t, conn.SetDeadline(time.Now().Add(wait.Limit)))
	enginetest.RoundTrip(t, conn, "hello")
}

// dialAndRead connects and returns the error of that, or else of waiting for a byte.
func dialAndRead(addr inetaddr.Addr) error {
	conn, err := net.DialTCP("tcp", nil, addr.TCPAddr())
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(wait.Limit))
	_, err = io.ReadFull(neterr.Reader(conn), make([]byte, 1))
	return err
}

// socketPath is short enough for a socket, which one in t.TempDir may not be.
func socketPath(t *testing.T) acceptor.Unix {
	testenv.SkipOnWine(t, "it has no AF_UNIX")
	dir, err := os.MkdirTemp("", "goace")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return acceptor.Unix(filepath.Join(dir, "s"))
}

// runLoopRounds lets every loop see what is ready now, and act on it.
func runLoopRounds(t *testing.T, engine *svc.Engine) {
	t.Helper()
	for range 4 {
		for _, loop := range engine.Loops() {
			ran := make(chan struct{})
			loop.AfterFunc(time.Millisecond, func() { close(ran) })
			wait.For(t, ran)
		}
	}
}

// An opener echoes, after its own HandleOpen.
type opener struct {
	enginetest.Echo
	open func(*svc.Conn) error
}

func (h opener) HandleOpen(c *svc.Conn) error { return h.open(c) }

func onOpen(open func(*svc.Conn) error) func() svc.Handler {
	return func() svc.Handler { return opener{open: open} }
}
