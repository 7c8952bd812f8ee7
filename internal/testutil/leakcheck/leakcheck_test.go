package leakcheck

import (
	"os"
	"os/exec"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/msgblock"
)

func TestMain(m *testing.M) { Main(m) }

// leakVariable tells a child process what to leak.
const leakVariable = "GOACE_TEST_LEAK"

var leakedFile *os.File // keeps the finalizer from closing it

func TestLeakFailsTheRun(t *testing.T) {
	testenv.SkipIfShort(t, "each leak is reported only after a wait")
	switch os.Getenv(leakVariable) {
	case "nothing":
		return
	case "everything":
		go func() { select {} }()
		var err error
		leakedFile, err = os.Open(os.DevNull)
		require.NoError(t, err)
		for range 3 {
			msgblock.New(1)
		}
		return
	}
	run := func(leak string) (string, error) {
		self, err := os.Executable()
		require.NoError(t, err)
		child := exec.CommandContext(t.Context(), self, "-test.run=^TestLeakFailsTheRun$")
		child.Env = append(os.Environ(), leakVariable+"="+leak)
		out, err := child.CombinedOutput()
		return string(out), err
	}
	out, err := run("nothing")
	require.NoError(t, err, out)

	out, err = run("everything")
	require.Error(t, err, out)
	assert.Contains(t, out, "unexpected goroutines")
	if runtime.GOOS == "linux" {
		assert.Contains(t, out, "-> /dev/null")
	}
	probe := msgblock.New(1)
	defer probe.Release()
	if tracking := msgblock.Leaks() != nil; tracking {
		assert.Regexp(t, `(?s)3 block\(s\) not released.*TestLeakFailsTheRun`, out)
	}
}
