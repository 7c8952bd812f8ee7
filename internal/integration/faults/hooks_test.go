package faults

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// hooks is a handler made of functions. One that is nil has the default.
type hooks struct {
	svc.BaseHandler
	open, eof, drain, secure, shutdown func(*svc.Conn) error

	input   func(*svc.Conn, *msgblock.Block) error
	timeout func(*svc.Conn, error) error
	close   func(*svc.Conn, error)

	// answer takes the place of input for a hook that replies by the rig's route. The
	// block may be borrowed, so it must be sent or released before answer returns.
	answer func(*svc.Conn, *msgblock.Block, sendFunc) error
}

var echoing = hooks{answer: func(_ *svc.Conn, b *msgblock.Block, send sendFunc) error { return send(b) }}

// publishingTo returns hooks that publish their input.
func publishingTo(group *svc.Group) hooks {
	return hooks{answer: func(c *svc.Conn, b *msgblock.Block, _ sendFunc) error {
		defer b.Release()
		return group.Publish(c, b.Bytes())
	}}
}

func keepOpen(*svc.Conn) error { return nil }

func (h hooks) handler() svc.Handler { return h }

func callEither(c *svc.Conn, hook, fallback func(*svc.Conn) error) error {
	if hook == nil {
		return fallback(c)
	}
	return hook(c)
}

func (h hooks) HandleOpen(c *svc.Conn) error { return callEither(c, h.open, h.BaseHandler.HandleOpen) }
func (h hooks) HandleEOF(c *svc.Conn) error  { return callEither(c, h.eof, h.BaseHandler.HandleEOF) }

func (h hooks) HandleDrain(c *svc.Conn) error {
	return callEither(c, h.drain, h.BaseHandler.HandleDrain)
}

func (h hooks) HandleSecure(c *svc.Conn) error {
	return callEither(c, h.secure, h.BaseHandler.HandleSecure)
}

func (h hooks) HandleShutdown(c *svc.Conn) error {
	return callEither(c, h.shutdown, h.BaseHandler.HandleShutdown)
}

func (h hooks) HandleInput(c *svc.Conn, b *msgblock.Block) error {
	if h.answer != nil {
		return h.answer(c, b, c.Send)
	}
	if h.input == nil {
		return h.BaseHandler.HandleInput(c, b)
	}
	return h.input(c, b)
}

func (h hooks) HandleTimeout(c *svc.Conn, cause error) error {
	if h.timeout == nil {
		return h.BaseHandler.HandleTimeout(c, cause)
	}
	return h.timeout(c, cause)
}

func (h hooks) HandleClose(c *svc.Conn, cause error) {
	if h.close != nil {
		h.close(c, cause)
	}
}

// A logRecorder is a log handler that keeps the errors of the records at a level or above.
type logRecorder struct {
	level slog.Level

	mu     sync.Mutex
	errors []error // one for each record, and nil if it had none
}

func (l *logRecorder) Enabled(_ context.Context, level slog.Level) bool { return level >= l.level }
func (l *logRecorder) WithAttrs([]slog.Attr) slog.Handler               { return l }
func (l *logRecorder) WithGroup(string) slog.Handler                    { return l }

func (l *logRecorder) Handle(_ context.Context, record slog.Record) error {
	var err error
	record.Attrs(func(a slog.Attr) bool {
		err, _ = a.Value.Any().(error)
		return err == nil
	})
	l.mu.Lock()
	defer l.mu.Unlock()
	l.errors = append(l.errors, err)
	return nil
}

func (l *logRecorder) records() []error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.errors)
}

// count returns the number of records whose error matches target.
func (l *logRecorder) count(target error) int {
	return len(slices.DeleteFunc(l.records(), func(err error) bool { return !errors.Is(err, target) }))
}
