package sendfile

import (
	"sync"
	"time"
)

// reportDelay is how long progress is collected before it is reported.
const reportDelay = 10 * time.Millisecond

// A reporter merges the progress of many system calls into one call of changed.
// It uses a timer because the transfer's goroutine may be waiting for the disk
// when a report is due. No timer runs while nothing moves.
type reporter struct {
	changed func() // may be nil

	mu      sync.Mutex
	timer   *time.Timer
	pending bool
}

// schedule sees that changed is called within reportDelay.
func (r *reporter) schedule() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.changed == nil || r.pending {
		return
	}
	if r.pending = true; r.timer == nil {
		r.timer = time.AfterFunc(reportDelay, r.report)
	} else {
		r.timer.Reset(reportDelay)
	}
}

func (r *reporter) report() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pending {
		r.pending = false
		r.changed()
	}
}

// finish calls changed for the last time.
func (r *reporter) finish() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pending = false; r.timer != nil {
		r.timer.Stop()
	}
	if r.changed != nil {
		r.changed()
	}
}
