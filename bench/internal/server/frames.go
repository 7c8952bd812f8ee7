package server

import (
	"encoding/binary"
	"sync"

	"github.com/goace/goace/bench/internal/trial"
)

// Greeting is [trial.Greeting] as a frame.
var Greeting = AppendFrame(nil, []byte(trial.Greeting))

// FrameSize returns the size, with its header, of the frame that p begins with.
func FrameSize(p []byte) (size int, known bool) {
	if len(p) < trial.HeaderSize {
		return 0, false
	}
	return trial.HeaderSize + int(binary.BigEndian.Uint32(p)), true
}

// EachFrame calls f with the payload of each whole frame, and returns the rest.
func EachFrame(p []byte, f func(payload []byte)) (rest []byte) {
	for {
		size, known := FrameSize(p)
		if !known || size > len(p) {
			return p
		}
		f(p[trial.HeaderSize:size])
		p = p[size:]
	}
}

// AppendFrame appends payload with its header.
func AppendFrame(dst, payload []byte) []byte {
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(payload))), payload...)
}

// batches keeps Batch's buffers, so that an idle connection holds none.
var batches = sync.Pool{New: func() any { return new([]byte) }}

// Batch decodes the whole frames of p in place, encodes them again in one buffer,
// and returns the rest of p. If there are any frames it calls f with the buffer,
// which is valid until f returns.
func Batch(p []byte, f func(frames []byte)) (rest []byte) {
	buf := batches.Get().(*[]byte)
	frames := (*buf)[:0]
	rest = EachFrame(p, func(payload []byte) { frames = AppendFrame(frames, payload) })
	if len(frames) > 0 {
		f(frames)
	}
	*buf = frames
	batches.Put(buf)
	return rest
}
