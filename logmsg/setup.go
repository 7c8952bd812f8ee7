package logmsg

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"
)

// Settings configures [Setup]; package logconf reads them from a file. The zero
// value logs text to standard error.
type Settings struct {
	ToFile  bool   // write to a file in LogPath, and not to standard error
	JSON    bool   // write JSON, not text
	Pretty  bool   // indent the JSON; without JSON it has no effect
	Trace   bool   // start with tracing on
	LogPath string // the folder for ToFile; "log" by default. It is expanded as for [File].

	// Rotation limits the file of ToFile, as for [RotatingFile]. The file's name holds
	// the time of Setup, so files of earlier runs are neither counted nor removed.
	Rotation Rotation
}

// registry holds the open loggers that Setup made, and the mask they share.
var registry = struct {
	sync.Mutex
	loggers map[string]*Logger
}{loggers: map[string]*Logger{}}

var setupMask = fullMask()

// Setup returns the logger with the given name, and makes it on the first call.
// Later calls return the same one, whatever their settings, until it is closed;
// so every worker may call Setup. All its loggers share one process mask.
//
// With ToFile it makes the folder if need be, waits for that, and writes to
// LogPath/<name>_<unix seconds>.log. So that the file stays in the folder, a
// name must not be empty or hold a slash, backslash or control character. Text
// has the prefix "[%t | %D] %M ".
func Setup(s Settings, name string) (*Logger, error) {
	if err := checkName(name); err != nil {
		return nil, fmt.Errorf("logmsg: logger name %q: %w", name, err)
	}
	registry.Lock()
	defer registry.Unlock()
	if l := registry.loggers[name]; l != nil {
		return l, nil
	}
	sink, err := s.sink(name)
	if err != nil {
		return nil, err
	}
	l := New(Config{Name: name, Program: filepath.Base(os.Args[0]), Sinks: []Sink{sink}})
	l.SetTracing(s.Trace)
	l.shared.mask = setupMask
	l.shared.unregister = sync.OnceFunc(func() {
		registry.Lock()
		defer registry.Unlock()
		delete(registry.loggers, name)
	})
	registry.loggers[name] = l
	return l, nil
}

// ReopenAll calls [Logger.Reopen] on every logger that [Setup] has made and that is
// not closed. Call it on the signal that logrotate sends, usually SIGHUP. It goes on
// after a failure, and returns all failures joined, each with its logger's name.
func ReopenAll() error {
	registry.Lock()
	loggers := maps.Clone(registry.loggers) // a slow file must not hold up Setup and Close
	registry.Unlock()
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(loggers)) {
		if err := loggers[name].Reopen(); err != nil && !errors.Is(err, ErrClosed) {
			errs = append(errs, fmt.Errorf("logger %q: %w", name, err))
		}
	}
	return errors.Join(errs...)
}

func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("it is empty")
	case strings.ContainsAny(name, `/\`):
		return errors.New("it holds a path separator")
	case strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("it holds a control character")
	case !filepath.IsLocal(name + "_0.log"):
		return errors.New("it cannot start a file name on this system")
	}
	return nil
}

func (s Settings) sink(name string) (Sink, error) {
	format := Format{Prefix: "[%t | %D] %M "}
	switch {
	case s.JSON && s.Pretty:
		format = Format{Style: PrettyJSON}
	case s.JSON:
		format = Format{Style: JSON}
	}
	if !s.ToFile {
		return Stderr(format), nil
	}
	dir, err := resolvePath(cmp.Or(s.LogPath, "log"), false)
	if err != nil {
		return nil, fmt.Errorf("logmsg: find the log folder %s: %w", s.LogPath, err)
	}
	file := fmt.Sprintf("%s_%d.log", name, time.Now().Unix())
	open := func(mode fs.FileMode) (*os.File, error) { return openInside(dir, file, mode) }
	return newFileSink(filepath.Join(dir, file), open, format, s.Rotation)
}

// openInside refuses a symbolic link that leads out of dir. The name of a log
// file is easy to predict, so in a shared folder someone could plant one.
func openInside(dir, name string, mode fs.FileMode) (*os.File, error) {
	if err := os.MkdirAll(dir, dirMode); err != nil {
		return nil, fmt.Errorf("make the log folder: %w", err)
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, fmt.Errorf("open the log folder: %w", err)
	}
	defer func() { _ = root.Close() }() // nothing was written through it
	file, err := root.OpenFile(name, fileFlags, mode)
	if err != nil {
		return nil, fmt.Errorf("in %s: %w", dir, err)
	}
	return file, nil
}
