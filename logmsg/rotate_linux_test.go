package logmsg

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestFIFOIsNotRotated(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fifo")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	reader, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	require.NoError(t, err)
	defer func() { assert.NoError(t, reader.Close()) }()
	l, errs := loggerTo(rotationTest{T: t, path: path}.sink(Rotation{MaxSize: 1}))
	logEach(l, "a b c")
	require.NoError(t, l.Close())
	got, err := io.ReadAll(reader)
	require.NoError(t, err)
	assert.Equal(t, "a\nb\nc\n", string(got))
	assert.NoFileExists(t, path+".1")
	assert.Empty(t, errs.all())
}

// The link stands for /dev/stdout when the shell has redirected it to a file.
func TestDescriptorIsNotRotated(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "redirected"))
	require.NoError(t, err)
	defer func() { assert.NoError(t, file.Close()) }()
	link := filepath.Join(t.TempDir(), "stdout")
	require.NoError(t, os.Symlink(fmt.Sprint("/dev/fd/", file.Fd()), link))
	l, errs := loggerTo(rotationTest{T: t, path: link}.sink(Rotation{MaxSize: 1}))
	logEach(l, "a b c")
	assert.Equal(t, []string{"a\nb\nc\n"}, series(t, file.Name()))
	assert.Empty(t, errs.all())
}

func TestRotationAfterAnotherProgramChangedTheFile(t *testing.T) {
	for _, change := range []func(string) error{
		os.Remove,
		func(path string) error { return os.Truncate(path, 0) },
		func(path string) error { return os.Rename(path, path+".moved") },
	} {
		inBothOrders(t, func(t rotationTest) {
			l, errs := loggerTo(t.sink(Rotation{MaxSize: 4}))
			logEach(l, "a b")
			require.NoError(t, change(t.path))
			logEach(l, "c d e")
			t.expect("c\nd\n", "e\n")
			assert.Empty(t, errs.all())
		})
	}
}

func TestRotationKeepsAFilePrivate(t *testing.T) {
	inBothOrders(t, func(t rotationTest) {
		require.NoError(t, os.WriteFile(t.path, []byte("a\n"), 0o600))
		l, _ := loggerTo(t.sink(Rotation{MaxSize: 2}))
		l.Info("b")
		t.expect("a\n", "b\n")
		info, err := os.Stat(t.path)
		require.NoError(t, err)
		assert.EqualValues(t, 0o600, info.Mode())
	})
}

func TestReopenAllGoesOnAfterFailures(t *testing.T) {
	loggers, paths := map[string]*Logger{}, map[string]string{}
	for _, name := range []string{"a", "b", "c", "closed"} {
		loggers[name] = mustSetup(t, Settings{ToFile: true, LogPath: t.TempDir()}, name)
		paths[name] = loggers[name].shared.sinks[0].(*fileSink).file.path
		require.NoError(t, os.Rename(paths[name], paths[name]+".moved"))
	}
	mustSetup(t, Settings{}, "stderr")
	require.NoError(t, loggers["closed"].Close())
	require.NoError(t, os.Mkdir(paths["a"], 0o700))
	require.NoError(t, os.Mkdir(paths["b"], 0o700))

	assert.Regexp(t, `^logger "a": .*\nlogger "b": .*$`, ReopenAll())
	loggers["a"].Info("kept")
	loggers["c"].Info("reopened")
	assert.Contains(t, contents(t, paths["a"]+".moved"), "kept")
	assert.Contains(t, contents(t, paths["c"]), "reopened")
	assert.NoFileExists(t, paths["closed"])
}
