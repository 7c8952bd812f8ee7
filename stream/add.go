package stream

import (
	"errors"
	"fmt"
	"slices"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/module"
	"github.com/goace/goace/task"
)

// Push adds m below the head and opens it, its reader first. If that fails, the
// stream is as it was, and a reader that had opened is closed again. A module
// that has served before is refused with [task.ErrInUse].
func (s *Stream) Push(m *module.Module) error { return s.add(HeadName, m, false) }

// Insert is like [Stream.Push], but adds m below the topmost module named above.
func (s *Stream) Insert(above string, m *module.Module) error { return s.add(above, m, false) }

// Replace opens m and puts it in the place of the topmost module named old, which
// is then taken out as by [Stream.Remove]. What arrives while m opens is kept for m.
// If m fails to open, the stream is as it was.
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
	aboveTask, belowTask := s.entryLocked(above).Reader(), s.entryLocked(below).Writer()
	s.mu.Unlock()
	if err := s.claim(m, aboveTask, belowTask); err != nil {
		return err
	}

	// A claim that fails releases blocks, so it ran without the lock, and the position
	// must be looked up again.
	reader, writer := stage.Of(m.Reader()), stage.Of(m.Writer())
	s.mu.Lock()
	l, err := s.layerForLocked(name, replace)
	if s.suspended {
		m.Suspend()
	}
	switch {
	case err != nil:
		s.mu.Unlock()
		stage.AbandonPair(reader, writer)
		return err
	case reader.NeedsStart() || writer.NeedsStart():
		h := s.holdLocked(l, m)
		s.mu.Unlock()
		return s.open(h, m, name)
	}
	s.installAndUnlock(l, m)
	return nil
}

// claim makes m a module of s, which sends to the tasks above and below.
func (s *Stream) claim(m *module.Module, above, below *task.Task) error {
	info := stage.Module{Name: m.Name(), Arg: m.Arg(), Monitor: &s.monitor}
	return describeOpen(m, stage.ClaimPair(info, m.Reader(), m.Writer(), above, below))
}

func describeOpen(m *module.Module, err error) error {
	if err != nil {
		return fmt.Errorf("stream: open %q: %w", m.Name(), err)
	}
	return nil
}

// layerForLocked returns the layer of the named module, or reserves a new one below
// it. The caller must give a new one a module or a holder before it unlocks.
func (s *Stream) layerForLocked(name string, replace bool) (*layer, error) {
	above, _, err := s.locateLocked(name, replace)
	if err != nil {
		return nil, err
	}
	i := above + 1
	if !replace {
		// A module that is still opening will be the later addition, so it stays above.
		for i < len(s.layers) && s.layers[i].reserved {
			i++
		}
		s.layers = slices.Insert(s.layers, i, &layer{reserved: true})
	}
	return s.layers[i], nil
}

// installAndUnlock makes m the module of l, and retires any that was there.
func (s *Stream) installAndUnlock(l *layer, m *module.Module) {
	if !l.reserved {
		s.retireAndUnlock(l, m)
		return
	}
	l.module, l.reserved = m, false
	s.chainTasksLocked()
	s.mu.Unlock()
}

// open opens m and installs it behind h. name is the module that the caller named.
// However this ends, h then lets its messages go on.
func (s *Stream) open(h *holder, m *module.Module, name string) error {
	defer h.release()
	if err := stage.StartPair(stage.Of(m.Reader()), stage.Of(m.Writer())); err != nil {
		return describeOpen(m, err)
	}
	s.mu.Lock()
	if err := s.checkPlaceLocked(h.layer, name); err != nil {
		s.mu.Unlock()
		closeModule(m)
		return err
	}
	old := h.layer.module
	s.installAndUnlock(h.layer, m)
	h.redirect(old, m)
	return nil
}

// checkPlaceLocked reports whether a module that has opened may still go into l. The
// hooks ran without the lock, so the stream or the named module may be gone. A shutdown
// is no obstacle, as it waits for the module.
func (s *Stream) checkPlaceLocked(l *layer, name string) error {
	switch {
	case s.phase.Load() == closed:
		return task.ErrClosed
	case l.reserved:
		_, err := s.indexLocked(name)
		return err
	case l.module == nil || l.module.Name() != name:
		return fmt.Errorf("%w: %q", ErrNotFound, name)
	}
	return nil
}
