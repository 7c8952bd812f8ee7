// Package goroutine gets the stack of another goroutine, for a diagnostic.
package goroutine

import (
	"bytes"
	"fmt"
	"runtime"
	"strconv"
)

// An ID is the number by which a stack trace names a goroutine.
type ID uint64

const prefix = "goroutine "

// Current returns the caller's ID. It takes some microseconds.
func Current() ID {
	var buf [40]byte
	number, _, _ := bytes.Cut(bytes.TrimPrefix(buf[:runtime.Stack(buf[:], false)], []byte(prefix)), []byte(" "))
	id, _ := strconv.ParseUint(string(number), 10, 64) // zero names no goroutine
	return ID(id)
}

// Stack returns the goroutine's stack trace, or "" if it has ended or is not within the first
// 64 MiB of all the traces. The runtime gives only all of them, and stops the process meanwhile.
func (id ID) Stack() string {
	header := fmt.Appendf(nil, "%s%d ", prefix, id)
	for size := 256 << 10; size <= 64<<20; size *= 16 {
		all := make([]byte, size)
		n := runtime.Stack(all, true)
		for rest := all[:n]; len(rest) > 0; {
			trace, after, whole := bytes.Cut(rest, []byte("\n\n"))
			if rest = after; bytes.HasPrefix(trace, header) && (whole || n < size) {
				return string(trace)
			}
		}
		if n < size {
			break
		}
	}
	return ""
}
