package stage

import "log/slog"

// A Module tells two tasks which module and stream they are part of.
type Module struct {
	Name    string
	Arg     any
	Monitor *Monitor
}

// A Monitor is how stages report to their stream. Its functions may be called
// concurrently, and must not wait.
type Monitor struct {
	// Error, if not nil, is told of errors that have no caller to return to.
	Error func(error)

	// Congestion is called with +1 when a stage's queue fills, and later with -1
	// when it falls to its low watermark or closes.
	Congestion func(delta int)

	// Logger, if not nil, is used by the stages that have none of their own.
	Logger *slog.Logger
}

// A place is where a stage is in a stream. It is zero for a stage that is in none,
// and does not change once the stage is open.
type place struct {
	module         Module
	reader, writer bool
}

// ClaimPair makes reader and writer the two sides of m, and chains them to above and
// below. It runs no hook. A task that is in use is refused and left alone. After a
// success the caller must call [StartPair] or [AbandonPair].
func ClaimPair[T Task[T]](m Module, reader, writer, above, below T) error {
	var none T
	if reader == writer || reader.Next() != none || writer.Next() != none {
		return ErrInUse
	}
	r, w := Of(reader), Of(writer)
	if err := r.claim(); err != nil {
		return err
	}
	if err := w.claim(); err != nil {
		r.closeUnopened()
		return err
	}

	// Both are set up before either starts, because the reader's Open hook and
	// workers may use the writer at once.
	r.place, w.place = place{module: m, reader: true}, place{module: m, writer: true}
	reader.stageHandle().sibling, writer.stageHandle().sibling = writer, reader
	reader.SetNext(above)
	writer.SetNext(below)
	r.watchExposedQueue()
	w.watchExposedQueue()
	return nil
}

// watchExposedQueue starts to report the congestion of a queue that the user could
// reach before the stage had a stream.
func (s *Stage) watchExposedQueue() {
	if s.BorrowsQueue() || s.lazy.Load() != nil {
		s.watchCongestion(s.needActive())
	}
}

// StartPair opens the claimed reader and then the writer. If either fails, or its
// hook calls runtime.Goexit, both are closed.
func StartPair(reader, writer *Stage) error {
	undo := func() { AbandonPair(reader, writer) }
	defer func() { undo() }()
	if err := reader.start(); err != nil {
		return err
	}
	undo = func() {
		writer.closeUnopened()
		reader.Close()
	}
	if err := writer.start(); err != nil {
		return err
	}
	undo = func() {}
	return nil
}

// AbandonPair closes two claimed stages without running any hook.
func AbandonPair(reader, writer *Stage) {
	reader.closeUnopened()
	writer.closeUnopened()
}

// NeedsStart reports whether opening s runs a hook or starts a worker. If not, s is
// ready as soon as it is claimed.
func (s *Stage) NeedsStart() bool { return s.cfg.Open != nil || s.cfg.Workers > 0 }

// Name returns the name of the stage's module.
func (s *Stage) Name() string { return s.place.module.Name }

// Arg returns the argument of the stage's module.
func (s *Stage) Arg() any { return s.place.module.Arg }

// IsReader reports whether s is the upward side of a module.
func (s *Stage) IsReader() bool { return s.place.reader }

// IsWriter reports whether s is the downward side of a module.
func (s *Stage) IsWriter() bool { return s.place.writer }

// MarkClosePending tells s that its stream is about to close it. From then on it
// does not report [ErrClosed] from the stages that the stream closes before it.
func (s *Stage) MarkClosePending() { s.state.Or(closePending) }

// CancelForClose cancels the workers as the stream closes. If s is retiring it
// forwards no more messages, because those would arrive without the earlier ones
// that the workers drop. Call [Stage.MarkClosePending] on every stage first.
func (s *Stage) CancelForClose() {
	s.state.Or(canceled)
	s.Cancel()
}
