package stream

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

// A layer is one position in the stack. It has the current module, and those that
// were replaced or removed there and are still finishing their messages ("retiring").
// Messages enter through the oldest module. A retiring one holds them until it has
// stopped and then passes them to its replacement, which keeps them in order.
// While a module opens there, a [holder] is listed first among the retiring ones.
type layer struct {
	retiring []*retiringModule // oldest first
	module   *module.Module    // nil once removed, and while reserved
	reserved bool              // its first module is still opening
}

type retiringModule struct {
	*module.Module
	sidesLeft int // how many of its two tasks have not finished retiring

	// opening is set only on a holder, while the module that it waits for opens.
	opening *module.Module
}

// modules yields the layer's modules, oldest first.
func (l *layer) modules(yield func(*module.Module) bool) {
	for _, r := range l.retiring {
		if !yield(r.Module) {
			return
		}
	}
	if l.module != nil {
		yield(l.module)
	}
}

// senders yields the layer's modules and those that are opening there, which may
// already send.
func (l *layer) senders(yield func(*module.Module) bool) {
	for _, r := range l.retiring {
		if r.opening != nil && !yield(r.opening) {
			return
		}
	}
	l.modules(yield)
}

// entry returns the module through which messages enter the layer, or nil if it
// has none left.
func (l *layer) entry() *module.Module {
	if len(l.retiring) > 0 {
		return l.retiring[0].Module
	}
	return l.module
}

// chainTasksLocked sets the next task of every task. It starts at the far end of
// each direction, so that a task has its own next task before a message can reach
// it. That is safe for adding a layer or dropping an empty one, but not for reordering:
// a message that is inside would skip or repeat a module.
func (s *Stream) chainTasksLocked() {
	next := s.head.Reader()
	for _, l := range s.layers {
		for m := range l.senders {
			m.Reader().SetNext(next)
		}
		next = l.entry().Reader()
	}
	s.tail.Reader().SetNext(next)

	next = s.tail.Writer()
	for _, l := range slices.Backward(s.layers) {
		for m := range l.senders {
			m.Writer().SetNext(next)
		}
		next = l.entry().Writer()
	}
	s.head.Writer().SetNext(next)
}

// indexLocked returns the position of the topmost module of that name. The head
// is at -1, and the tail after the last layer.
func (s *Stream) indexLocked(name string) (int, error) {
	if name == HeadName {
		return -1, nil
	}
	for i, l := range s.layers {
		if l.module != nil && l.module.Name() == name {
			return i, nil
		}
	}
	if name == TailName {
		return len(s.layers), nil
	}
	return 0, fmt.Errorf("%w: %q", ErrNotFound, name)
}

// locateLocked returns the positions between which a new module would go: below
// the named one, or in its place.
func (s *Stream) locateLocked(name string, replace bool) (above, below int, err error) {
	if s.phase.Load() != running {
		return 0, 0, task.ErrClosed
	}
	i, err := s.indexLocked(name)
	switch {
	case err != nil:
		return 0, 0, err
	case i == len(s.layers) || i < 0 && replace:
		return 0, 0, ErrEnd
	case replace:
		return i - 1, i + 1, nil
	}
	return i, i + 1, nil
}

// entryLocked returns the module through which messages enter position i, as
// indexLocked numbers them.
func (s *Stream) entryLocked(i int) *module.Module {
	switch i {
	case -1:
		return s.head
	case len(s.layers):
		return s.tail
	}
	return s.layers[i].entry()
}

// Remove takes out the topmost module of that name. It does not wait for a busy
// module to finish its messages and close; [module.Module.Wait] does.
func (s *Stream) Remove(name string) error {
	s.mu.Lock()
	above, _, err := s.locateLocked(name, true)
	if err != nil {
		s.mu.Unlock()
		return err
	}
	s.retireAndUnlock(s.layers[above+1], nil)
	return nil
}

// Pop is like [Stream.Remove] for the module below the head.
func (s *Stream) Pop() error {
	s.mu.Lock()
	l := s.topLocked()
	switch {
	case s.phase.Load() != running:
		s.mu.Unlock()
		return task.ErrClosed
	case l == nil:
		s.mu.Unlock()
		return ErrNotFound
	}
	s.retireAndUnlock(l, nil)
	return nil
}

// retireAndUnlock makes successor, which may be nil, the module of l, and retires
// the old one. It unlocks s.mu first, because retiring runs hooks.
func (s *Stream) retireAndUnlock(l *layer, successor *module.Module) {
	old := &retiringModule{Module: l.module, sidesLeft: 2}
	l.retiring, l.module = append(l.retiring, old), successor
	s.chainTasksLocked()
	if !s.suspended {
		markResumed(old.Module)
	}
	s.mu.Unlock()
	deliverHeld(old.Module)

	var reader, writer *task.Task
	if successor != nil {
		reader, writer = successor.Reader(), successor.Writer()
	}
	done := func() { s.sideRetired(l, old) }
	retireTask(old.Reader(), reader, done)
	retireTask(old.Writer(), writer, done)
}

// retireTask has t finish its messages and stop, and then calls done. Later messages
// for t go to successor or, if that is nil, to whichever task follows t by then.
func retireTask(t, successor *task.Task, done func()) {
	forward := func(ctx context.Context, b *msgblock.Block) error { return putTo(ctx, cmp.Or(successor, t.Next()), b) }
	if !stage.Of(t).Retire(forward, done) {
		done() // t had been told to stop already
	}
}

func putTo(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	if t == nil {
		b.Release()
		return task.ErrNoNext
	}
	return t.Put(ctx, b)
}

// sideRetired notes that one task of r has finished retiring, and takes finished
// modules and empty layers out of the chain.
func (s *Stream) sideRetired(l *layer, r *retiringModule) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r.sidesLeft--
	if s.phase.Load() != running {
		return // keep the module listed, so that Close and Wait still find it
	}
	for len(l.retiring) > 0 && l.retiring[0].sidesLeft == 0 {
		l.retiring = slices.Delete(l.retiring, 0, 1)
	}
	s.layers = slices.DeleteFunc(s.layers, func(l *layer) bool { return l.entry() == nil })
	s.chainTasksLocked()
}

func (s *Stream) topLocked() *layer {
	for _, l := range s.layers {
		if l.module != nil && s.phase.Load() != closed {
			return l
		}
	}
	return nil
}

// Top returns the module below the head, or nil if there is only the tail.
func (s *Stream) Top() *module.Module {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.topLocked(); l != nil {
		return l.module
	}
	return nil
}

// Find returns the topmost module of that name, or nil. It finds the head and the
// tail too. A closed stream has no modules.
func (s *Stream) Find(name string) *module.Module {
	s.mu.Lock()
	defer s.mu.Unlock()
	i, err := s.indexLocked(name)
	switch {
	case err != nil || s.phase.Load() == closed:
		return nil
	case i < 0 || i == len(s.layers):
		return s.entryLocked(i)
	}
	return s.layers[i].module
}

// Modules returns the modules between the head and the tail, from the top down.
func (s *Stream) Modules() []*module.Module {
	s.mu.Lock()
	defer s.mu.Unlock()
	var modules []*module.Module
	for _, l := range s.layers {
		if l.module != nil && s.phase.Load() != closed {
			modules = append(modules, l.module)
		}
	}
	return modules
}
