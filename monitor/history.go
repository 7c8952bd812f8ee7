package monitor

import (
	"slices"
	"sync"
	"time"
)

// Together these bound a history's length.
const (
	minSampleInterval = time.Second
	maxSampleAge      = 5 * time.Minute
)

// A sample is the total traffic at one time, in bytes or datagrams.
type sample struct {
	at      time.Time
	in, out int64
}

// A history holds recent samples, oldest first.
type history struct {
	mu      sync.Mutex
	samples []sample
}

// record adds s unless it is too soon after the last sample, and returns a copy of the history.
func (h *history) record(s sample) []sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.samples = slices.DeleteFunc(h.samples, func(old sample) bool { return s.at.Sub(old.at) > maxSampleAge })
	if n := len(h.samples); n == 0 || s.at.Sub(h.samples[n-1].at) >= minSampleInterval {
		h.samples = append(h.samples, s)
	}
	return slices.Clone(h.samples)
}
