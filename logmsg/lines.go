package logmsg

import (
	"io"
	"os"
	"slices"
	"sync/atomic"

	"github.com/goace/goace/logmsg/internal/sysio"
)

// Several sinks and the default report of failures may write to one file, and each
// must know of a line that another has left unfinished.
var (
	// partialWrites counts the writes to any file that stopped in the middle of a
	// line. When it changes, each lineWriter looks at the end of its own file.
	partialWrites atomic.Uint64
	// standardPartial is the partial flag of descriptors 1 and 2, which are often
	// pipes and so cannot be looked at.
	standardPartial [3]atomic.Bool
)

// A lineWriter writes records so that each starts on a line of its own: if the
// output ends in the middle of a line, it adds a newline first. Its calls must not
// overlap.
type lineWriter struct {
	w       io.Writer
	file    *os.File     // what w writes to, if that is known
	partial *atomic.Bool // the output ends in the middle of a line
	seen    uint64       // partialWrites at the latest look at the file
}

func newLineWriter(w io.Writer) *lineWriter {
	lw := &lineWriter{w: w, partial: new(atomic.Bool)}
	if lw.file, _ = w.(*os.File); lw.file != nil {
		if stream, descriptor := sysio.StandardStream(lw.file); stream != nil {
			lw.w, lw.partial = stream, &standardPartial[descriptor]
		}
		lw.inspectFile()
	}
	return lw
}

func (lw *lineWriter) write(line []byte) error {
	if lw.file != nil && (lw.partial.Load() || lw.seen != partialWrites.Load()) {
		lw.inspectFile()
	}
	wasPartial := lw.partial.Load()
	if wasPartial {
		line = slices.Concat([]byte("\n"), line)
	}
	n, err := lw.w.Write(line)
	switch {
	case 0 < n && n < len(line) && line[n-1] != '\n':
		lw.partial.Store(true)
		if lw.file != nil {
			partialWrites.Add(1)
		}
	case 0 < n && wasPartial:
		lw.partial.Store(false)
	}
	if err == nil && n < len(line) {
		return io.ErrShortWrite
	}
	return err
}

// inspectFile sets partial from the last byte of the file, which another writer may
// have changed or logrotate truncated. It leaves partial alone if that byte cannot
// be read.
func (lw *lineWriter) inspectFile() {
	lw.seen = partialWrites.Load()
	info, err := lw.file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return
	}
	if info.Size() == 0 {
		lw.partial.Store(false)
	} else if last, ok := lastByte(lw.file, info); ok {
		lw.partial.Store(last != '\n')
	}
}

// lastByte reads the last byte of a regular file. A log is seldom open for reading,
// so it opens the file again if its name still refers to it.
func lastByte(file *os.File, info os.FileInfo) (last byte, ok bool) {
	var b [1]byte
	if _, err := file.ReadAt(b[:], info.Size()-1); err == nil {
		return b[0], true
	}
	if named, err := os.Stat(file.Name()); err != nil || !os.SameFile(info, named) {
		return 0, false
	}
	reader, err := os.Open(file.Name())
	if err != nil {
		return 0, false
	}
	defer func() { _ = reader.Close() }() // only read from
	_, err = reader.ReadAt(b[:], info.Size()-1)
	return b[0], err == nil
}
