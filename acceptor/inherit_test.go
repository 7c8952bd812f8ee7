//go:build unix

package acceptor_test

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/wait"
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

func TestRestartRefusesNobody(t *testing.T) {
	program := exampletest.Self(t)
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		a, err := acceptor.Listen(engine, enginetest.Loopback, greeter("old"), acceptor.Config{})
		require.NoError(t, err)
		greeting := func(conn net.Conn) string {
			text, err := io.ReadAll(conn)
			require.NoError(t, errors.Join(err, conn.Close()))
			return string(text)
		}
		file, err := a.File()
		require.NoError(t, err)
		assert.Equal(t, "old", greeting(enginetest.Dial(t, a.Addr())))
		require.NoError(t, engine.Shutdown(wait.Context(t)))
		between := enginetest.Dial(t, a.Addr())

		child := exec.CommandContext(wait.Context(t), program.Path, engine.Backend().String())
		child.Env, child.ExtraFiles, child.Stderr = append(os.Environ(), program.Env...), []*os.File{file}, os.Stderr
		input, err := child.StdinPipe()
		require.NoError(t, errors.Join(err, child.Start(), file.Close()))
		assert.Equal(t, "new", greeting(between))
		assert.Equal(t, "new", greeting(enginetest.Dial(t, a.Addr())))
		require.NoError(t, errors.Join(input.Close(), child.Wait()))
		assert.ErrorIs(t, dialAndRead(a.Addr()), syscall.ECONNREFUSED)
		_, err = a.File()
		assert.ErrorIs(t, err, net.ErrClosed)
	})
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

func TestSharerThatMakesTheSocketBlockingStallsNothing(t *testing.T) {
	enginetest.EachWith(t, svc.Config{Loops: 1}, func(t *testing.T, engine *svc.Engine) {
		sharer := make(chan int, 1)
		a := listen(t, engine, enginetest.Loopback, acceptor.Config{Validate: func(_, _ inetaddr.Addr) bool {
			return syscall.SetNonblock(<-sharer, false) == nil
		}})
		file, err := a.File()
		require.NoError(t, err)
		sharer <- int(file.Fd())
		dialEchoed(t, a.Addr())
		require.NoError(t, file.Close())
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
		file, err = dialEchoed(t, listen(t, engine, enginetest.Loopback, acceptor.Config{}).Addr()).File()
		refused("not listening", file, err)
		fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_DGRAM, 0)
		refused("not a stream", os.NewFile(uintptr(fd), "udp"), err)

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
