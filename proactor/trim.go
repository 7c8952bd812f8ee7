package proactor

import (
	"github.com/goace/goace/internal/buf/surplus"
	"github.com/goace/goace/internal/event/loop"
)

// This file gives back the memory that a burst of operations took.

var _ loop.Trimmer = (*dispatcher)(nil)

func (d *dispatcher) HasSurplus() bool {
	if d.driver.hasSurplus() || d.ending.hasSurplus() || surplus.In(d.spareInbox) {
		return true
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return surplus.In(d.inbox) || surplus.In(d.handles)
}

func (d *dispatcher) Trim() {
	d.driver.trim()
	d.ending.trim()
	d.spareInbox = surplus.Trim(d.spareInbox)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.inbox, d.handles = surplus.Trim(d.inbox), surplus.Trim(d.handles)
}

func (e *emulation) hasSurplus() bool { return e.runnable.hasSurplus() }
func (e *emulation) trim()            { e.runnable.trim() }

func (w *worklist[T]) hasSurplus() bool { return surplus.In(w.items) }
func (w *worklist[T]) trim()            { w.items = surplus.Trim(w.items) }
