// Package closed makes the errors that say that something has been closed, so that
// one target of [errors.Is] matches those of every package.
package closed

import "net"

// Error returns a new sentinel error with that text. It matches itself and [net.ErrClosed].
func Error(text string) error { return &sentinel{text} }

type sentinel struct{ text string }

func (e *sentinel) Error() string { return e.text }

func (e *sentinel) Is(target error) bool { return target == net.ErrClosed }
