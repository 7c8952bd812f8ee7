package exampletest

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
)

// A Process is a running program. Its methods fail the test that started it, so call
// them on that test's goroutine. None waits longer than [wait.Limit].
type Process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr output
	grown, exited  chan struct{}
}

// A Result is how a process ended. Status is [Killed] after SIGKILL.
type Result struct {
	Status         int
	Stdout, Stderr string
}

type output struct {
	mu    sync.Mutex
	text  strings.Builder
	grown chan<- struct{}
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	select {
	case o.grown <- struct{}{}:
	default:
	}
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// Start starts the program. It is killed if it outlives the test, and the test
// fails if it has reported a data race.
func (p Program) Start(t testing.TB, args ...string) *Process {
	t.Helper()
	c := &Process{t: t, cmd: exec.Command(p.Path, args...), exited: make(chan struct{}), grown: make(chan struct{}, 1)}
	c.stdout.grown, c.stderr.grown = c.grown, c.grown
	c.cmd.Env = append(os.Environ(), p.Env...)
	c.cmd.Stdin, c.cmd.Stdout, c.cmd.Stderr = strings.NewReader(p.Stdin), &c.stdout, &c.stderr
	require.NoError(t, start(c.cmd))
	go func() {
		_ = c.cmd.Wait() // the status tells
		close(c.exited)
	}()
	t.Cleanup(func() {
		_ = c.cmd.Process.Kill() // fails if it has exited
		<-c.exited
		if text := c.Stderr(); text != "" && t.Failed() || strings.Contains(text, "DATA RACE") {
			t.Errorf("%q said:\n%.8000s", c.cmd.Args, text)
		}
	})
	return c
}

// Pid returns the process's identifier.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Stdout returns the standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns the standard error so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Await waits until either output matches a regular expression, and returns the
// match and its groups.
func (p *Process) Await(pattern string) []string {
	p.t.Helper()
	re, timeout := regexp.MustCompile(pattern), time.After(wait.Limit)
	for over := false; ; {
		for _, text := range []string{p.Stdout(), p.Stderr()} {
			if match := re.FindStringSubmatch(text); match != nil {
				return match
			}
		}
		require.False(p.t, over, "nothing matches %#q in %q", pattern, p.Stdout())
		select {
		case <-p.grown:
		case <-p.exited:
			over = true
		case <-timeout:
			over = true
		}
	}
}

// Signal sends a signal. On Windows, SIGINT is Ctrl-C in the console of the process.
// So is SIGTERM, which no program can send there.
func (p *Process) Signal(s os.Signal) {
	p.t.Helper()
	require.NoError(p.t, send(p.cmd.Process, s))
}

// Wait waits for the process to exit.
func (p *Process) Wait() Result {
	p.t.Helper()
	wait.For(p.t, p.exited)
	return Result{p.cmd.ProcessState.ExitCode(), p.Stdout(), p.Stderr()}
}

// Stop sends SIGTERM and requires the status 0.
func (p *Process) Stop() Result {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	r := p.Wait()
	require.Zero(p.t, r.Status)
	return r
}
