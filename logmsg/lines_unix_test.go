//go:build unix

package logmsg

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
)

const childMarker = "LOGMSG_TEST_CHILD"

// childStatus is neither success nor a test's failure, so that it proves the child
// got to its end. The child exits by itself, before package testing prints anything.
const childStatus = 7

func isChild() bool { return os.Getenv(childMarker) != "" }

// child returns a command that runs the test in a process of its own.
func child(t *testing.T) *exec.Cmd {
	self, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.CommandContext(wait.Context(t), self, "-test.run=^"+t.Name()+"$")
	cmd.Env = append(append(os.Environ(), childMarker+"=1"), testenv.ChildEnv()...)
	return cmd
}

func TestRecordsAfterAFileWasFull(t *testing.T) {
	if !isChild() { // the limit applies to the whole process
		out, err := child(t).CombinedOutput()
		require.NoError(t, err, "%s", out)
		return
	}
	for name, c := range map[string]struct {
		then func(l *Logger, path string) error
		want string
	}{
		"nothing":   {func(*Logger, string) error { return nil }, "fir\n"},
		"reopened":  {func(l *Logger, _ string) error { return l.Reopen() }, "fir\n"},
		"truncated": {func(_ *Logger, path string) error { return os.Truncate(path, 0) }, ""},
		"replaced": {func(l *Logger, path string) error {
			return errors.Join(os.Remove(path), os.WriteFile(path, []byte("whole\n"), 0o600), l.Reopen())
		}, "whole\n"},
	} {
		path := filepath.Join(t.TempDir(), "a.log")
		l, errs := loggerTo(mustFile(t, path))
		other, _ := loggerTo(mustFile(t, path))

		var limit syscall.Rlimit
		require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 3, Max: limit.Max}))
		l.Info("first")
		l.Info("second")
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit))
		assert.Equal(t, Stats{Failed: 2}, l.Stats())
		assert.ErrorIs(t, errors.Join(errs.all()...), syscall.EFBIG)

		require.NoError(t, c.then(l, path))
		if name != "replaced" {
			other.Info("other")
			c.want += "other\n"
		}
		l.Info("third")
		require.NoError(t, errors.Join(l.Close(), other.Close()))
		assert.Equal(t, c.want+"third\n", contents(t, path), name)
	}
}

// startWithStreams runs the test in a process whose standard output and standard
// error are both w.
func startWithStreams(t *testing.T, w *os.File) *exec.Cmd {
	cmd := child(t)
	cmd.Stdout, cmd.Stderr = w, w
	require.NoError(t, cmd.Start())
	require.NoError(t, w.Close())
	return cmd
}

func TestBrokenStandardStreamsDoNotEndTheProcess(t *testing.T) {
	if isChild() {
		l, errs := loggerTo(Stderr(Format{}), Writer(os.Stdout, Format{}))
		l.Info("a")
		reporting := New(Config{Sinks: []Sink{Background(Stderr(Format{}), 0)}})
		reporting.Info("a")
		require.NoError(t, reporting.Close())
		require.Equal(t, Stats{Failed: 1}, reporting.Stats())
		require.Len(t, errs.all(), 2)
		require.ErrorIs(t, errs.all()[0], syscall.EPIPE)
		require.ErrorIs(t, errs.all()[1], syscall.EPIPE)
		require.False(t, signal.Ignored(syscall.SIGPIPE))
		require.NoError(t, os.Stdout.Close())
		l.Info("b")
		require.ErrorIs(t, errs.all()[3], os.ErrClosed)
		os.Exit(childStatus)
	}
	r, w, err := os.Pipe()
	require.NoError(t, err)
	require.NoError(t, r.Close())
	cmd := startWithStreams(t, w)
	err = cmd.Wait()
	assert.Equal(t, childStatus, cmd.ProcessState.ExitCode(), err)
}

func TestStandardStreamThatDoesNotBlockTakesALongRecord(t *testing.T) {
	long := strings.Repeat("x", 1<<20)
	if isChild() {
		require.NoError(t, syscall.SetNonblock(syscall.Stdout, true))
		stdout := os.NewFile(uintptr(syscall.Stdout), "stdout")
		New(Config{MaxRecord: len(long), Sinks: []Sink{Writer(stdout, Format{})}}).Info(long)
		os.Exit(childStatus)
	}
	r, w, err := os.Pipe()
	require.NoError(t, err)
	cmd := startWithStreams(t, w)
	got, err := io.ReadAll(r)
	require.NoError(t, errors.Join(err, r.Close()))
	err = cmd.Wait()
	assert.Equal(t, childStatus, cmd.ProcessState.ExitCode(), err)
	assert.True(t, string(got) == long+"\n", "got %d bytes", len(got))
}
