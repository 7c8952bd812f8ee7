package logmsg

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/logmsg/internal/limit"
)

// A rotationTest opens sinks in one of the two orders of renaming and closing.
type rotationTest struct {
	*testing.T
	path          string
	closeToRename bool
}

// inBothOrders runs test on a fake clock, as Windows rotates and as other systems do.
func inBothOrders(t *testing.T, test func(t rotationTest)) {
	for _, closeToRename := range slices.Compact([]bool{true, cannotRenameOpenFile}) {
		t.Run(fmt.Sprint("closeToRename=", closeToRename), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				test(rotationTest{t, filepath.Join(t.TempDir(), "test.log"), closeToRename})
			})
		})
	}
}

func (t rotationTest) sink(r Rotation) *fileSink {
	sink, err := RotatingFile(t.path, Format{}, r)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, sink.close()) })
	s := sink.(*fileSink)
	s.file.closeToRename = t.closeToRename
	return s
}

// series returns the contents of a log and its old files, the oldest first.
func series(t *testing.T, path string) []string {
	files := []string{contents(t, path)}
	for n := 1; ; n++ {
		if info, err := os.Stat(oldName(path, n)); err != nil || info.IsDir() {
			slices.Reverse(files)
			return files
		}
		files = append(files, contents(t, oldName(path, n)))
	}
}

func (t rotationTest) expect(files ...string) {
	t.Helper()
	assert.Equal(t, files, series(t.T, t.path))
}

func logEach(l *Logger, messages string) {
	for message := range strings.FieldsSeq(messages) {
		l.Info(message)
	}
}

func TestRotationKeepsTheNewestFiles(t *testing.T) {
	inBothOrders(t, func(t rotationTest) {
		l, errs := loggerTo(t.sink(Rotation{MaxSize: 4, OldFiles: 2}))
		logEach(l, "a b c d e f g")
		t.expect("c\nd\n", "e\nf\n", "g\n")
		assert.Empty(t, errs.all())
	})
}

func TestRotationGivesALargeRecordItsOwnFile(t *testing.T) {
	inBothOrders(t, func(t rotationTest) {
		l, _ := loggerTo(t.sink(Rotation{MaxSize: 4}))
		logEach(l, "first a second b")
		t.expect("first\n", "a\n", "second\n", "b\n")
	})
}

func TestRotationCountsTheExistingFile(t *testing.T) {
	for existing, want := range map[string][]string{
		"x\n":      {"x\na\n", "b\n"},
		"x":        {"x\na\n", "b\n"},
		"xx":       {"xx", "a\nb\n"},
		"too long": {"too long", "a\nb\n"},
	} {
		inBothOrders(t, func(t rotationTest) {
			require.NoError(t, os.WriteFile(t.path, []byte(existing), 0o600))
			l, _ := loggerTo(t.sink(Rotation{MaxSize: 4}))
			logEach(l, "a b")
			t.expect(want...)
		})
	}
}

// assertEachOnceInOrder checks records of the form "writer number", and returns how
// many there are.
func assertEachOnceInOrder(t *testing.T, files []string, maxSize int) (total int) {
	next := map[int]int{}
	for _, file := range files {
		assert.LessOrEqual(t, len(file), maxSize)
		for line := range strings.Lines(file) {
			var writer int
			_, err := fmt.Sscan(line, &writer)
			require.NoError(t, err)
			require.Equal(t, fmt.Sprintln(writer, next[writer]), line)
			next[writer]++
			total++
		}
	}
	return total
}

func TestRotationWithConcurrentAndBackgroundSinks(t *testing.T) {
	inBothOrders(t, func(t rotationTest) {
		r := Rotation{MaxSize: 300, OldFiles: limit.OldFiles}
		sinks := []Sink{t.sink(r), t.sink(r), Background(t.sink(r), 0)}
		concurrently(len(sinks), func(i int) {
			l, errs := loggerTo(sinks[i])
			concurrently(3, func(j int) {
				for n := range 150 {
					l.Infof("%d %d", 3*i+j, n)
				}
			})
			assert.NoError(t, l.Close())
			assert.Empty(t, errs.all())
		})
		assert.Equal(t, 9*150, assertEachOnceInOrder(t.T, series(t.T, t.path), 300))
	})
}

func TestRotationRacingReopenAndClose(t *testing.T) {
	inBothOrders(t, func(t rotationTest) {
		sink := t.sink(Rotation{MaxSize: 100, OldFiles: limit.OldFiles})
		l, errs := loggerTo(sink)
		concurrently(4, func(i int) {
			for n := range 200 {
				if l.Infof("%d %d", i, n); i == 0 && n == 100 {
					assert.NoError(t, l.Close())
				} else if i == 1 {
					if err := l.Reopen(); err != nil {
						assert.ErrorIs(t, err, ErrClosed)
					}
				}
			}
		})
		assert.EqualValues(t, 800-l.Stats().Failed, assertEachOnceInOrder(t.T, series(t.T, t.path), 100))
		for _, err := range errs.all() {
			assert.ErrorIs(t, err, ErrClosed)
		}
		assert.Nil(t, sink.file.file)
	})
}

func TestFailedRotationIsReportedOnceAndRetried(t *testing.T) {
	inBothOrders(t, func(t rotationTest) {
		l, errs := loggerTo(t.sink(Rotation{MaxSize: 2, OldFiles: 1}))
		require.NoError(t, os.Mkdir(t.path+".1", 0o700))
		logEach(l, "a b c")
		time.Sleep(rotationRetryDelay)
		logEach(l, "d")
		require.Len(t, errs.all(), 1)
		assert.ErrorContains(t, errs.all()[0], "rotate "+t.path)

		require.NoError(t, os.Remove(t.path+".1"))
		logEach(l, "e")
		time.Sleep(rotationRetryDelay)
		logEach(l, "f")
		t.expect("a\nb\nc\nd\ne\n", "f\n")

		require.NoError(t, os.Remove(t.path+".1"))
		require.NoError(t, os.Mkdir(t.path+".1", 0o700))
		logEach(l, "g")
		assert.Len(t, errs.all(), 2, "a new failure is reported")
		assert.Zero(t, l.Stats())
	})
}

func TestFailedRotationIsNotHiddenByOtherReports(t *testing.T) {
	inBothOrders(t, func(t rotationTest) {
		stderr := redirectStderr(t.T)
		l := New(Config{Sinks: []Sink{t.sink(Rotation{MaxSize: 2, OldFiles: 1})}})
		require.NoError(t, os.Mkdir(t.path+".1", 0o700))
		l.shared.reporting.Store(true)
		logEach(l, "a b")
		l.shared.reporting.Store(false)
		time.Sleep(rotationRetryDelay)
		l.shared.report(errors.New("uses up this second's line"))
		logEach(l, "c d")
		assert.Equal(t, 1, strings.Count(stderr(), "logmsg: rotate"))
	})
}

func TestRotationThatCannotOpenANewFileKeepsTheOld(t *testing.T) {
	inBothOrders(t, func(t rotationTest) {
		sink := t.sink(Rotation{MaxSize: 2, OldFiles: 2})
		l, errs := loggerTo(sink)
		logEach(l, "a b")
		open := sink.file.open
		sink.file.open = func(fs.FileMode) (*os.File, error) { return nil, fs.ErrPermission }
		for range 3 {
			logEach(l, "c")
			time.Sleep(rotationRetryDelay)
		}
		sink.file.open = open
		logEach(l, "d")
		t.expect("a\n", "b\nc\nc\nc\n", "d\n")
		assert.Len(t, errs.all(), 1)
	})
}

func TestRepeatedShiftsPushOutOneFile(t *testing.T) {
	dir, err := os.OpenRoot(t.TempDir())
	require.NoError(t, err)
	defer func() { assert.NoError(t, dir.Close()) }()
	for _, name := range []string{"x.1", "x.2", "x.3"} {
		require.NoError(t, dir.WriteFile(name, []byte(name), 0o600))
	}
	for range 3 {
		require.NoError(t, shiftOldFiles(dir, "x", 3))
	}
	assert.Equal(t, "x.1", contents(t, filepath.Join(dir.Name(), "x.2")))
	assert.Equal(t, "x.2", contents(t, filepath.Join(dir.Name(), "x.3")))
}

const noLinks = "CreateSymbolicLink reports success and makes nothing"

func TestRotationFollowsASymbolicLink(t *testing.T) {
	testenv.SkipOnWine(t, noLinks)
	inBothOrders(t, func(t rotationTest) {
		link := t
		link.path = filepath.Join(filepath.Dir(t.path), "link")
		if err := os.Symlink("test.log", link.path); err != nil {
			testenv.Missing(t, err.Error())
		}
		byLink, _ := loggerTo(link.sink(Rotation{MaxSize: 4}))
		byName, _ := loggerTo(t.sink(Rotation{MaxSize: 4}))
		for _, l := range []*Logger{byLink, byName, byLink, byName, byName} {
			l.Info("a")
		}
		t.expect("a\na\n", "a\na\n", "a\n")
		link.expect("a\n")
	})
}

func TestBadRotationIsRefused(t *testing.T) {
	plain, path := tempFileSink(t, Format{})
	for cause, r := range map[string]Rotation{
		"MaxSize of 0 or more, not -1":   {MaxSize: -1},
		"OldFiles from 0 to 1000, not -": {OldFiles: -1},
		"not 1001":                       {OldFiles: 1001},
		"different rotation":             {MaxSize: 1},
	} {
		_, err := RotatingFile(path, Format{}, r)
		assert.ErrorContains(t, err, cause)
	}
	require.NoError(t, plain.close())
	rotationTest{t, path, cannotRenameOpenFile}.sink(Rotation{MaxSize: 1})
	_, err := File(path, Format{})
	assert.ErrorContains(t, err, "different rotation")
}

func TestSetupRotatesAFileThatTwoLoggersHave(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := Settings{ToFile: true, LogPath: t.TempDir(), Rotation: Rotation{MaxSize: 1}}
		closing := mustSetup(t, s, "w")
		closing.shared.unregister() // the first step of Close
		next := mustSetup(t, s, "w")
		closing.Info("0")
		next.Info("1")
		closing.Info("2")
		require.NoError(t, closing.Close())
		next.Info("3")
		files := series(t, filepath.Join(s.LogPath, fmt.Sprintf("w_%d.log", time.Now().Unix())))
		require.Len(t, files, 4)
		for i, file := range files {
			assert.Regexp(t, fmt.Sprintf(`^.* %d\n$`, i), file)
		}
	})
}

func TestFileSinksDoNotAllocate(t *testing.T) {
	for _, r := range []Rotation{{}, {MaxSize: 1 << 20}} {
		sink := rotationTest{T: t, path: filepath.Join(t.TempDir(), "test.log")}.sink(r)
		line := []byte("a\n")
		assert.Zero(t, testing.AllocsPerRun(100, func() { _, _ = sink.write(line) }), r)
	}
}
