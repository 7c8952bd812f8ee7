package acceptor_test

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/svc"
)

func greeter(name string) func() svc.Handler {
	return onOpen(func(c *svc.Conn) error {
		if _, err := io.WriteString(c, name); err != nil {
			return err
		}
		return io.EOF
	})
}

// successor is the program that a restart starts. It serves until its input ends.
func successor() {
	var cfg svc.Config
	if err := cfg.Backend.UnmarshalText([]byte(os.Args[1])); err != nil {
		log.Fatal(err)
	}
	engine, err := svc.Start(cfg)
	if err == nil {
		_, err = acceptor.Listen(engine, acceptor.InheritFile(os.NewFile(3, "listener")), greeter("new"), acceptor.Config{})
	}
	if err == nil {
		_, _ = io.Copy(io.Discard, os.Stdin)
		err = engine.Shutdown(context.Background())
	}
	if err != nil {
		log.Fatal(err)
	}
}

func TestInheritedListenerKeepsItsBacklog(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		original, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
		require.NoError(t, err)
		addr := inetaddr.MustParse(original.Addr().String())
		early := enginetest.Dial(t, addr)
		a := listen(t, engine, acceptor.InheritListener(original), acceptor.Config{})
		assert.Equal(t, addr, a.Addr())
		assert.ErrorIs(t, original.Close(), net.ErrClosed)
		enginetest.RoundTrip(t, early, "early")
	})
}

func TestSharedUnixSocketKeepsItsFile(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		path := socketPath(t)
		first, err := acceptor.ListenNet(engine, path, acceptor.Config{})
		require.NoError(t, err)
		file, err := first.File()
		require.NoError(t, errors.Join(err, first.Close()))
		second := listen(t, engine, acceptor.InheritFile(file), acceptor.Config{})
		requireUnixEcho(t, path)
		require.NoError(t, errors.Join(second.Close(), os.Remove(string(path))))

		original, err := net.Listen("unix", string(path))
		require.NoError(t, err)
		third := listen(t, engine, acceptor.InheritListener(original), acceptor.Config{})
		requireUnixEcho(t, path)
		require.NoError(t, errors.Join(third.Close(), os.Remove(string(path))))
	})
}

func TestWhatIsNoListenerIsRefusedAndClosed(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		refused := func(cause string, file *os.File, err error) {
			require.NoError(t, err)
			assert.ErrorContains(t, listenError(engine, acceptor.InheritFile(file), acceptor.Config{}), cause)
			assert.ErrorIs(t, file.Close(), os.ErrClosed)
		}
		file, err := os.Open(os.DevNull)
		refused("non-socket", file, err)
		file, err = fileOf(dialEchoed(t, listen(t, engine, enginetest.Loopback, acceptor.Config{}).Addr()))
		refused("not listening", file, err)
		udp, err := net.ListenUDP("udp", enginetest.Loopback.UDPAddr())
		require.NoError(t, err)
		file, err = fileOf(udp)
		refused("not a stream", file, errors.Join(err, udp.Close()))

		for _, empty := range []acceptor.Inherited{{}, acceptor.InheritFile(nil), acceptor.InheritListener(nil)} {
			assert.ErrorContains(t, listenError(engine, empty, acceptor.Config{}), "inherited socket")
		}
		original, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
		require.NoError(t, err)
		wrapped := struct{ net.Listener }{original}
		assert.ErrorContains(t, listenError(engine, acceptor.InheritListener(wrapped), acceptor.Config{}), "no descriptor")
		assert.ErrorIs(t, original.Close(), net.ErrClosed)
	})
}

// fileOf is c's File method, which fails under Wine.
func fileOf(c syscall.Conn) (*os.File, error) {
	fd, err := sock.DupConn(c)
	return os.NewFile(uintptr(fd), "socket"), err
}
