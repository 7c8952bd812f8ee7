//go:build unix

package acceptor_test

import (
	"errors"
	"io"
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
