package proactor

import (
	"github.com/goace/goace/internal/buf/surplus"
	"github.com/goace/goace/internal/event/loop"
)

// This file frees the memory that a burst of operations took.

var _ loop.Trimmer = (*dispatcher)(nil)

func (d *dispatcher) HasSurplus() bool {
	if d.driver.hasSurplus() || d.completing.hasSurplus() || surplus.In(d.spareCommands) {
		return true
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return surplus.In(d.commands) || surplus.In(d.handles)
}

func (d *dispatcher) Trim() {
	d.driver.trim()
	d.completing.trim()
	d.spareCommands = surplus.Trim(d.spareCommands)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.commands, d.handles = surplus.Trim(d.commands), surplus.Trim(d.handles)
}

func (e *emulation) hasSurplus() bool { return e.runnable.hasSurplus() }
func (e *emulation) trim()            { e.runnable.trim() }

func (w *worklist[T]) hasSurplus() bool { return surplus.In(w.items) }
func (w *worklist[T]) trim()            { w.items = surplus.Trim(w.items) }
