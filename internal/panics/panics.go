// Package panics turns a recovered panic into an error that keeps its stack.
package panics

import (
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
)

// Error is a panic recovered from a user's callback.
type Error struct {
	Value any    // what was passed to panic
	Stack []byte // the stack of the goroutine that panicked
}

// New describes value. Call it from the deferred function that recovered it,
// while the panicking frames are still on the stack.
func New(value any) *Error { return &Error{Value: value, Stack: debug.Stack()} }

func (e *Error) Error() string { return fmt.Sprintf("panic: %v", e.Value) }

// Unwrap returns the panic's value if that is an error.
func (e *Error) Unwrap() error {
	err, _ := e.Value.(error)
	return err
}

// Report is New, and also logs the panic. A nil logger means [slog.Default], so a
// panic is always logged.
func Report(logger *slog.Logger, value any, attrs ...any) *Error {
	if logger == nil {
		logger = slog.Default()
	}
	e := New(value)
	logger.Error("callback panicked", append(slices.Clip(attrs), "panic", fmt.Sprint(value), "stack", string(e.Stack))...)
	return e
}
