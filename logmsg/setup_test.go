package logmsg

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
)

func mustSetup(t *testing.T, s Settings, name string) *Logger {
	l, err := Setup(s, name)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, l.Close()) })
	return l
}

func TestSetupStylesInAFileOrOnStderr(t *testing.T) {
	for want, s := range map[string]Settings{
		`^\[w \| [-\d]+ [:.\d]+\] LM_INFO m\n$`:       {},
		`^\[w .* m\n$`:                                {Pretty: true},
		`^\{"timestamp":.*"message":"m"\}\n$`:         {JSON: true},
		`(?s)^\{\n  "timestamp": .*"m"\n\}\n$`:        {JSON: true, Pretty: true},
		`^.*calling f .*\n.* m\n.*\(w\) leaving f\n$`: {Trace: true},
	} {
		for _, s.ToFile = range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				stderr := redirectStderr(t)
				s.LogPath = filepath.Join(t.TempDir(), "missing", "folders")
				l := mustSetup(t, s, "w")
				span := l.Trace("f")
				l.Info("m")
				span.Leave()
				if s.ToFile {
					assert.Regexp(t, want, contents(t, filepath.Join(s.LogPath, fmt.Sprintf("w_%d.log", time.Now().Unix()))))
					assert.Empty(t, stderr())
				} else {
					assert.Regexp(t, want, stderr())
					assert.NoDirExists(t, s.LogPath)
				}
			})
		}
	}
}

func TestEveryWorkerGetsTheSameLogger(t *testing.T) {
	t.Chdir(t.TempDir())
	var loggers list[*Logger]
	concurrently(8, func(i int) {
		l, err := Setup(Settings{ToFile: true, JSON: i%2 == 0}, "w")
		assert.NoError(t, err)
		loggers.add(l)
	})
	first := mustSetup(t, Settings{}, "w")
	for _, l := range loggers.all() {
		assert.Same(t, first, l)
	}
	files, err := os.ReadDir("log")
	require.NoError(t, err)
	assert.Len(t, files, 1)

	require.NoError(t, first.Close())
	second := mustSetup(t, Settings{}, "w")
	assert.NotSame(t, first, second)
	require.NoError(t, first.Close())
	assert.Same(t, second, mustSetup(t, Settings{}, "w"), "closing the old one again must not forget the new")
}

func TestSetupLoggersShareTheProcessMask(t *testing.T) {
	a, b := mustSetup(t, Settings{}, "a"), mustSetup(t, Settings{}, "b")
	defer a.SetProcessMask(a.SetProcessMask(Error))
	assert.Equal(t, Error, b.ProcessMask())
	assert.Equal(t, All, New(Config{}).ProcessMask())
}

func TestNameCannotEscapeTheFolder(t *testing.T) {
	dir := t.TempDir()
	s := Settings{ToFile: true, LogPath: filepath.Join(dir, "log")}
	for _, name := range []string{"", "../x", `..\x`, filepath.Join(dir, "x"), "a/b", "a\x00", "a\nb", strings.Repeat("x", 5000)} {
		_, err := Setup(s, name)
		assert.Error(t, err, "%.20q", name)
	}
	mustSetup(t, s, "..")
	require.NoError(t, os.Mkdir(filepath.Join(s.LogPath, "sub"), 0o700))
	_, err := Setup(s, "sub/x")
	require.ErrorContains(t, err, "path separator")
	outside, err := filepath.Glob(filepath.Join(dir, "*"))
	require.NoError(t, err)
	assert.Equal(t, []string{s.LogPath}, outside)
}

func TestLinkInTheFolderCannotLeadOut(t *testing.T) {
	testenv.SkipOnWine(t, noLinks)
	synctest.Test(t, func(t *testing.T) {
		dir, target := t.TempDir(), filepath.Join(t.TempDir(), "target")
		if err := os.Symlink(target, filepath.Join(dir, fmt.Sprintf("w_%d.log", time.Now().Unix()))); err != nil {
			testenv.Missing(t, err.Error())
		}
		_, err := Setup(Settings{ToFile: true, LogPath: dir}, "w")
		assert.ErrorContains(t, err, dir)
		assert.NoFileExists(t, target)

		r := Rotation{MaxSize: 1}
		rotationTest{t, target, cannotRenameOpenFile}.sink(r)
		_, err = Setup(Settings{ToFile: true, LogPath: dir, Rotation: r}, "w")
		assert.ErrorContains(t, err, dir, "nor to a file that another sink rotates")
	})
}

func TestFailedSetupCanBeRepeated(t *testing.T) {
	s := Settings{ToFile: true, LogPath: filepath.Join(t.TempDir(), "log")}
	require.NoError(t, os.WriteFile(s.LogPath, nil, 0o600))
	_, err := Setup(s, "w")
	require.ErrorContains(t, err, "make the log folder")
	require.NoError(t, os.Remove(s.LogPath))
	assert.Equal(t, "w", mustSetup(t, s, "w").Name())
}

func TestReopenAllKeepsNoClosedLogger(t *testing.T) {
	s := Settings{ToFile: true, LogPath: t.TempDir(), Rotation: Rotation{MaxSize: 1}}
	var files list[weak.Pointer[logFile]]
	concurrently(4, func(i int) {
		for range 20 {
			if l, err := Setup(s, fmt.Sprint("w", i)); assert.NoError(t, err) {
				files.add(weak.Make(l.shared.sinks[0].(*fileSink).file))
				assert.NoError(t, ReopenAll(), "a logger that is closed meanwhile is no failure")
				assert.NoError(t, l.Close())
			}
		}
	})
	runtime.GC()
	for _, file := range files.all() {
		assert.Nil(t, file.Value())
	}
}
