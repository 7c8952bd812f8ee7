// Package exampletest runs an example as a process of its own, as its users do.
package exampletest

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/svc"
)

// asProgram is set in a test binary that is to act as the example.
const asProgram = "GOACE_RUN_EXAMPLE"

// Main is an example's TestMain. It calls main in a process that [Self] started,
// and otherwise [leakcheck.Main].
func Main(m *testing.M, main func()) {
	if os.Getenv(asProgram) == "" {
		leakcheck.Main(m)
	}
	main()
}

// A Program is an executable file.
type Program struct {
	Path string
	// Env is added to the test's environment.
	Env []string
	// Stdin is the program's whole input.
	Stdin string
}

// Self returns the example under test, whose TestMain must call [Main]. It needs no
// build, and has the test's race detector, build tags and coverage.
func Self(t testing.TB) Program {
	t.Helper()
	path, err := os.Executable()
	require.NoError(t, err)
	env := append(testenv.ChildEnv(), asProgram+"=1")
	if testing.CoverMode() != "" && os.Getenv("GOCOVERDIR") == "" {
		env = append(env, "GOCOVERDIR="+t.TempDir())
	}
	return Program{Path: path, Env: env}
}

// Build compiles the main package in dir, such as "../echo", without the test's
// instrumentation. It takes about a second, so call it outside subtests.
func Build(t testing.TB, dir string) Program {
	t.Helper()
	dir, err := filepath.Abs(dir)
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), filepath.Base(dir))
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	out, err := exec.Command(testenv.Tool(t, "go"), "build", "-race=false", "-buildvcs=false", "-o", path, dir).CombinedOutput()
	require.NoError(t, err, "%s", out)
	return Program{Path: path}
}

// Uninstrumented returns the example under test in a form whose memory can be
// measured. That is [Self], unless the test binary has the race detector, coverage
// or build tags, in which case it calls [Build].
func Uninstrumented(t testing.TB) Program {
	t.Helper()
	info, ok := debug.ReadBuildInfo()
	instruments := func(s debug.BuildSetting) bool { return s.Key == "-race" || s.Key == "-tags" }
	if !ok || slices.ContainsFunc(info.Settings, instruments) || testing.CoverMode() != "" {
		return Build(t, ".")
	}
	return Self(t)
}

// Tool returns an installed program, or calls [testenv.Missing].
func Tool(t testing.TB, name string) Program {
	t.Helper()
	return Program{Path: testenv.Tool(t, name)}
}

// Run runs the program to its end.
func (p Program) Run(t testing.TB, args ...string) Result {
	t.Helper()
	return p.Start(t, args...).Wait()
}

// Refuses requires the program to exit with status 1 and one line that holds cause.
func (p Program) Refuses(t testing.TB, cause string, args ...string) {
	t.Helper()
	r := p.Run(t, args...)
	assert.Equal(t, 1, r.Status, "%q", args)
	assert.Empty(t, r.Stdout, "%q", args)
	assert.Contains(t, r.Stderr, cause, "%q", args)
	assert.Equal(t, 1, strings.Count(r.Stderr, "\n"), "%q: %s", args, r.Stderr)
}

// A Server is a process that has said "listening on ADDR, engine NAME".
type Server struct {
	*Process
	Addr   inetaddr.Addr
	Engine string
}

// Serve starts the program with "-addr 127.0.0.1:0" and then args, which may
// override that, and waits until it listens.
func (p Program) Serve(t testing.TB, args ...string) *Server {
	t.Helper()
	process := p.Start(t, append([]string{"-addr", enginetest.Loopback.String()}, args...)...)
	match := process.Await(`(?m)^listening on (\S+), engine (\w+).*\n`)
	addr, err := inetaddr.Parse(match[1])
	require.NoError(t, err)
	return &Server{Process: process, Addr: addr, Engine: match[2]}
}

// EachEngine runs test in a parallel subtest for every value of -engine that this
// system should have. With -short it tries only one, and not io_uring, which
// containers often forbid.
func EachEngine(t *testing.T, test func(t *testing.T, engine string)) {
	t.Helper()
	backends := enginetest.Backends()
	if testing.Short() {
		backends = slices.DeleteFunc(backends, func(b svc.Backend) bool { return b == svc.URing })[:1]
	}
	for _, backend := range backends {
		t.Run(backend.String(), func(t *testing.T) {
			t.Parallel()
			probe, err := svc.Start(svc.Config{Backend: backend, Loops: 1})
			if errors.Is(err, proactor.ErrNoURing) || errors.Is(err, errors.ErrUnsupported) {
				testenv.Missing(t, err.Error())
			}
			require.NoError(t, err)
			require.NoError(t, probe.Shutdown(wait.Context(t)))
			test(t, backend.String())
		})
	}
}
