package proactor_test

import (
	"errors"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func hooked(s string, hook func()) *msgblock.Block {
	b := text(s)
	b.Attach(nil, hook)
	return b
}

// exits reports whether f ends its goroutine instead of returning.
func exits(t *testing.T, f func()) bool {
	result := make(chan bool)
	go func() {
		exited := true
		defer func() { result <- exited }()
		f()
		exited = false
	}()
	return wait.For(t, result)
}

// untilExiting is until for callbacks that call runtime.Goexit.
func (r *rig) untilExiting(condition func() bool) {
	for deadline := time.Now().Add(wait.Limit); !condition(); {
		require.True(r.t, time.Now().Before(deadline), "the loop never got there")
		exits(r.t, func() { _, _ = r.RunOnce(time.Second) })
	}
}

func eachEscape(t *testing.T, test func(t *testing.T, r *rig, escape func())) {
	t.Run("goexit", func(t *testing.T) {
		each(t, func(t *testing.T, r *rig) { test(t, r, runtime.Goexit) })
	})
	t.Run("panic", func(t *testing.T) {
		each(t, func(t *testing.T, r *rig) {
			test(t, r, func() { panic("on purpose") })
			assert.Contains(t, r.log.String(), "on purpose")
			assert.Contains(t, r.log.String(), "callback_test.go")
		})
	})
}

func (c *call) escaping(escape func()) proactor.Request {
	req := c.request()
	req.Done = func(result proactor.Result) {
		c.done(result)
		escape()
	}
	return req
}

func allComplete(calls []*call) func() bool {
	return func() bool { return !slices.ContainsFunc(calls, func(c *call) bool { return c.completions == 0 }) }
}

func TestCallbackThatDoesNotReturnLosesNoOtherCompletion(t *testing.T) {
	eachEscape(t, func(t *testing.T, r *rig, escape func()) {
		file := r.adopt(tempFile(t, []byte("abc")))
		var calls []*call
		for range 3 {
			h, _ := r.pair()
			write, empty, read := r.call(), r.call(), r.call()
			calls = append(calls,
				empty.started(h.Write(nil, empty.escaping(escape))),
				write.started(h.Write(text("x"), write.escaping(escape))),
				read.started(file.ReadAt(msgblock.New(3), 0, read.escaping(escape))))
		}
		r.untilExiting(allComplete(calls))
		for _, c := range calls {
			assert.NoError(t, c.Err)
		}
	})
}

func TestReceiveCallbackThatDoesNotReturn(t *testing.T) {
	eachEscape(t, func(t *testing.T, r *rig, escape func()) {
		h, peer := r.tcp()
		c := r.call()
		c.started(h.Receive(c.escaping(escape)))
		put(t, peer, "x")
		r.untilExiting(func() bool { return len(c.data) > 0 })
		if r.log.Len() == 0 { // a panic has cancelled it already
			c.op.Cancel()
		}
		r.untilExiting(allComplete([]*call{c}))
		assert.ErrorIs(t, c.Err, proactor.ErrCanceled)
	})
}

func TestReleaseHookThatDoesNotReturn(t *testing.T) {
	eachEscape(t, func(t *testing.T, r *rig, escape func()) {
		hooks := 0
		hook := func() { hooks++; escape() }
		out, in := r.pair()
		middle := noise(plenty)
		write := r.do(in.Write, chain(hooked("a", hook), hooked("b", hook), msgblock.Wrap(middle), hooked("c", hook)))
		transmit := r.transmit(in, proactor.Transmission{File: tempFile(t, []byte("e")), Header: hooked("d", hook), Trailer: hooked("f", hook)})
		_, err := in.Write(hooked("dropped", hook), proactor.Request{Deadline: time.Now()})
		require.NoError(t, err)
		read := r.do(out.ReadFull, msgblock.New(plenty+6))
		r.untilExiting(func() bool { return hooks == 6 && allComplete([]*call{write, transmit, read})() })
		assert.NoError(t, errors.Join(write.Err, transmit.Err))
		sameBytes(t, slices.Concat([]byte("ab"), middle, []byte("cdef")), read.data)
	})
}

func TestCallbackThatDoesNotReturnDuringClose(t *testing.T) {
	eachEscape(t, func(t *testing.T, r *rig, escape func()) {
		_, peer := r.tcp()
		calls, _ := r.stuck(func(c *call) proactor.Request { return c.escaping(escape) })
		r.settle()
		exits(t, func() { _ = r.Close() })
		assert.True(t, allComplete(calls)())
		expectEOF(t, peer)
	})
}
