package exampletest_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/wait"
)

const ballast = 32 << 20

func TestMain(m *testing.M) {
	exampletest.Main(m, func() {
		if os.Args[1] == "fail" {
			_, _ = io.Copy(os.Stderr, os.Stdin)
			os.Exit(1)
		}
		if os.Args[1] == "count" {
			signals := make(chan os.Signal, 1)
			signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
			for i := range 2 {
				fmt.Println("seen", i)
				<-signals
			}
			return
		}
		memory := bytes.Repeat([]byte{1}, ballast)
		fmt.Println("filled")
		for start := time.Now(); time.Since(start) < wait.Limit; {
			runtime.KeepAlive(memory)
		}
	})
}

func TestFailureGivesStatusAndOutput(t *testing.T) {
	program := exampletest.Self(t)
	program.Stdin = "the cause\n"
	assert.Equal(t, exampletest.Result{Status: 1, Stderr: program.Stdin}, program.Run(t, "fail"))
	program.Refuses(t, "cause", "fail")
}

func TestFiguresFollowTheProcess(t *testing.T) {
	p := exampletest.Self(t).Start(t, "work")
	p.Await("filled")
	assert.Greater(t, p.PeakMemory(), int64(ballast))
	assert.GreaterOrEqual(t, p.Descriptors(), 3)
	before := p.CPUTime()
	wait.Until(t, func() bool { return p.CPUTime() != before })
	p.Signal(syscall.SIGKILL)
	assert.Equal(t, exampletest.Killed, p.Wait().Status)
}

func TestSignalReachesOnlyItsProcess(t *testing.T) {
	p, bystander := exampletest.Self(t).Start(t, "count"), exampletest.Self(t).Start(t, "count")
	p.Await("seen 0")
	bystander.Await("seen 0")
	p.Signal(os.Interrupt)
	p.Await("seen 1")
	p.Stop()
	assert.Equal(t, "seen 0\n", bystander.Stdout())
}

func TestBuiltServerAnnouncesItself(t *testing.T) {
	if testing.Short() {
		t.Skip("linking a program takes a second")
	}
	echo := exampletest.Build(t, "../../../examples/echo")
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := echo.Serve(t, "-engine", engine)
		assert.Equal(t, engine, server.Engine)
		conn := enginetest.Dial(t, server.Addr)
		enginetest.RoundTrip(t, conn, "hello")
		require.NoError(t, conn.Close())
		server.Stop()
	})
}
