package stream

import (
	"errors"
	"fmt"
	"slices"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/module"
	"github.com/goace/goace/task"
)

// A layer is one position in the stack. Messages enter it through the oldest of
// its modules, and a retiring module passes them to the one after it.
type layer struct {
	retiring []*retiree     // oldest first
	module   *module.Module // nil once removed
}

type retiree struct {
	*module.Module
	sidesLeft int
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

func (l *layer) entrance() *module.Module {
	if len(l.retiring) > 0 {
		return l.retiring[0].Module
	}
	return l.module
}

// rewireLocked chains the tasks. It works against the flow in each direction, so
// that a task leads somewhere before anything leads to it.
func (s *Stream) rewireLocked() {
	next := s.head.Reader()
	for _, l := range s.layers {
		for m := range l.modules {
			m.Reader().SetNext(next)
		}
		next = l.entrance().Reader()
	}
	s.tail.Reader().SetNext(next)

	next = s.tail.Writer()
	for _, l := range slices.Backward(s.layers) {
		for m := range l.modules {
			m.Writer().SetNext(next)
		}
		next = l.entrance().Writer()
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

func (s *Stream) entranceLocked(i int) *module.Module {
	switch i {
	case -1:
		return s.head
	case len(s.layers):
		return s.tail
	}
	return s.layers[i].entrance()
}

func (s *Stream) open(m *module.Module, above, below *task.Task) error {
	place := stage.Place[*task.Task]{Name: m.Name(), Arg: m.Arg(), Above: above, Below: below, Monitor: &s.monitor}
	if err := stages.Open(m.Reader(), m.Writer(), place); err != nil {
		return fmt.Errorf("stream: open %q: %w", m.Name(), err)
	}
	return nil
}

// Push opens m, its reader first, and adds it below the head. If that fails, the
// stream is as it was, and a reader that had opened is closed again. A module
// that has served before is refused with [task.ErrInUse].
func (s *Stream) Push(m *module.Module) error { return s.add(HeadName, m, false) }

// Insert is like [Stream.Push], but adds m below the topmost module named above.
func (s *Stream) Insert(above string, m *module.Module) error { return s.add(above, m, false) }

// Replace opens m and puts it in the place of the topmost module named old, which
// is then taken out as by [Stream.Remove]. If m fails to open, the stream is as
// it was.
func (s *Stream) Replace(old string, m *module.Module) error { return s.add(old, m, true) }

func (s *Stream) add(name string, m *module.Module, replace bool) error {
	if m == nil {
		return errors.New("stream: nil module")
	}
	s.mu.Lock()
	above, below, err := s.locateLocked(name, replace)
	if err != nil {
		s.mu.Unlock()
		return err
	}
	reader, writer := s.entranceLocked(above).Reader(), s.entranceLocked(below).Writer()
	s.mu.Unlock()
	if err := s.open(m, reader, writer); err != nil {
		return err
	}

	// The stream may have changed while the hooks ran.
	s.mu.Lock()
	if above, _, err = s.locateLocked(name, replace); err != nil {
		s.mu.Unlock()
		closeModule(m)
		return err
	}
	if replace {
		s.retireAndUnlock(s.layers[above+1], m)
		return nil
	}
	s.layers = slices.Insert(s.layers, above+1, &layer{module: m})
	s.rewireLocked()
	s.mu.Unlock()
	return nil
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

// retireAndUnlock makes successor, which may be nil, the module of l.
func (s *Stream) retireAndUnlock(l *layer, successor *module.Module) {
	old := &retiree{Module: l.module, sidesLeft: 2}
	l.retiring, l.module = append(l.retiring, old), successor
	s.rewireLocked()
	s.mu.Unlock()

	var reader, writer *task.Task
	if successor != nil {
		reader, writer = successor.Reader(), successor.Writer()
	}
	done := func() { s.sideRetired(l, old) }
	if !stages.Retire(old.Reader(), reader, done) {
		done() // someone else has stopped it
	}
	if !stages.Retire(old.Writer(), writer, done) {
		done()
	}
}

func (s *Stream) sideRetired(l *layer, r *retiree) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r.sidesLeft--
	if s.phase.Load() != running {
		return // Close and Wait still need the list
	}
	for len(l.retiring) > 0 && l.retiring[0].sidesLeft == 0 {
		l.retiring = slices.Delete(l.retiring, 0, 1)
	}
	s.layers = slices.DeleteFunc(s.layers, func(l *layer) bool { return l.entrance() == nil })
	s.rewireLocked()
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
		return s.entranceLocked(i)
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
