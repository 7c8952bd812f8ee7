package stage

import (
	"context"
	"errors"

	"github.com/goace/goace/internal/panics"
)

var errGoexit = errors.New("runtime.Goexit was called")

// Protect runs body and then after, however body ends. If it ends by a panic or by
// runtime.Goexit, after is given a *panics.Error and true.
func Protect(body func() error, after func(err error, panicked bool)) {
	var err error
	returned := false
	defer func() {
		if !returned {
			value := recover()
			if value == nil {
				value = errGoexit
			}
			err = panics.New(value)
		}
		after(err, !returned)
	}()
	err = body()
	returned = true
}

// RestartAfterGoexit runs body. If body calls runtime.Goexit, which cannot be
// recovered from, restart runs on a new goroutine.
func RestartAfterGoexit(body, restart func()) {
	returned := false
	defer func() {
		if !returned {
			go restart()
		}
	}()
	body()
	returned = true
}

// CausedByStop reports whether err only says that ctx was cancelled, and so is not
// worth reporting.
func CausedByStop(ctx context.Context, err error) bool {
	return ctx.Err() != nil && (errors.Is(err, context.Canceled) || errors.Is(err, ErrClosed))
}
