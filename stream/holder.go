package stream

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

// A holder is the entry of a layer while a module opens there, and holds the messages
// that arrive. It is an empty module that is retiring from the start, and cannot finish
// until it is released. So it is bounded, closed and unchained as any retiring module is.
type holder struct {
	retiringModule
	stream         *Stream
	layer          *layer
	reader, writer holderSide
}

// A holderSide is one direction of a holder.
type holderSide struct {
	to      atomic.Pointer[task.Task] // where its messages go; nil means past the layer
	release func()
}

// holdLocked puts a holder for m in front of whatever l has.
func (s *Stream) holdLocked(l *layer, m *module.Module) *holder {
	like := func(t *task.Task) *task.Task { return task.New(task.Config{HighWater: stage.Of(t).HighWater()}) }
	empty := module.New(m.Name(), like(m.Reader()), like(m.Writer()))
	_ = s.claim(empty, nil, nil) // new tasks cannot be in use
	h := &holder{retiringModule: retiringModule{Module: empty, sidesLeft: 2, opening: m}, stream: s, layer: l}
	h.hold(&h.reader, empty.Reader())
	h.hold(&h.writer, empty.Writer())
	if entry := l.entry(); entry != nil {
		h.reader.to.Store(entry.Reader())
		h.writer.to.Store(entry.Writer())
	}
	l.retiring = slices.Insert(l.retiring, 0, &h.retiringModule)
	s.chainTasksLocked()
	return h
}

func (h *holder) hold(side *holderSide, t *task.Task) {
	forward := func(ctx context.Context, b *msgblock.Block) error {
		return putTo(ctx, cmp.Or(side.to.Load(), t.Next()), b)
	}
	done := func() { h.stream.sideRetired(h.layer, &h.retiringModule) }
	side.release = stage.Of(t).Hold(forward, h.stream.isControlRequest, done)
}

// redirect sends the messages straight to m, which has taken the place of old, unless
// a retiring task will pass them on behind its own. old is nil in a new layer.
func (h *holder) redirect(old, m *module.Module) {
	if old == nil {
		h.reader.to.Store(m.Reader())
		h.writer.to.Store(m.Writer())
		return
	}
	// A task that had been closed before it was replaced passes nothing on.
	if !old.Reader().Retiring() {
		h.reader.to.CompareAndSwap(old.Reader(), m.Reader())
	}
	if !old.Writer().Retiring() {
		h.writer.to.CompareAndSwap(old.Writer(), m.Writer())
	}
}

// release forwards the held messages, after which the holder leaves the chain.
func (h *holder) release() {
	h.stream.mu.Lock()
	h.opening, h.layer.reserved = nil, false
	h.stream.mu.Unlock()
	defer h.reader.release() // even if a stage calls runtime.Goexit
	h.writer.release()
}

// holdersLocked returns the holders whose modules are still opening.
func (s *Stream) holdersLocked() (holders []*module.Module) {
	for _, l := range s.layers {
		for _, r := range l.retiring {
			if r.opening != nil {
				holders = append(holders, r.Module)
			}
		}
	}
	return holders
}
