package svc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/goace/goace/internal/stage"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

// NewStreamHandler returns a handler, for one connection, that makes a stream its
// protocol stack. build pushes the modules when the connection opens; the top
// one is the application, and answers with [task.Task.Reply].
//
// Input travels up from the tail, and data that reaches the tail is sent. A full
// queue in any stage pauses reading. A hang-up sent down closes the connection, as
// does an error of any stage, or data that passes the top module. To read that
// data with Get instead, use [NewQueuedStreamHandler].
//
// A stage's worker, or a goroutine in [stream.Stream.Put], waits at a congested
// connection as in [Conn.SendWait]. A put that stems from input, ForcePut, TryPut
// or a hook never waits, and fails at [ConnConfig.SendLimit]. So a passive stage
// must pass on the context that it is given, and a callback must not use Put.
//
// At the peer's end of file or the engine's shutdown, a hang-up travels up, and
// the connection closes when the stream has drained. Neither resumes a suspended
// module: the hang-up waits there behind the data. A suspended module holds plain
// input, so do not suspend one at or below a stage that will call [Conn.StartTLS].
func NewStreamHandler(build func(c *Conn, s *stream.Stream) error) Handler {
	return &streamHandler{build: build}
}

// NewQueuedStreamHandler is like [NewStreamHandler] for an application that is not a
// module. What passes the top module queues at the head, where a goroutine of yours
// takes it with [stream.Stream.Get] and answers with Put. A callback must use TryGet
// and ForcePut instead. Reading pauses while the head's queue is full.
//
// At the peer's end of file or the engine's shutdown, Get returns a [msgblock.Hangup]
// behind the data, provided that the modules pass it on, and then [task.ErrClosed].
// The connection stays open for answers: put a hang-up to close it behind them.
//
// However the connection closes, Get still returns what had reached the head, and
// then ErrClosed. [stream.Stream.Close] releases what you do not read.
//
// Get never gives the cause. Input that ends inside a frame also yields a hang-up, but
// closes the connection, so later answers fail. To learn the cause, embed the handler in
// one of yours whose HandleClose also calls the embedded one.
func NewQueuedStreamHandler(build func(c *Conn, s *stream.Stream) error) Handler {
	return &streamHandler{build: build, queued: true}
}

type streamHandler struct {
	BaseHandler
	build  func(*Conn, *stream.Stream) error
	stream *stream.Stream

	head *task.Task // the head's reader, if input queues there

	queued bool // input queues at the head
	hungUp bool // the hang-up has been sent up
	ending bool // a goroutine is shutting the stream down

	mu     sync.Mutex
	paused bool // for the stream's congestion
}

func (h *streamHandler) HandleOpen(c *Conn) error {
	cold := c.needCold()
	cold.mu.Lock()
	cold.hasStream = true
	cold.mu.Unlock()
	head := streamHead
	if h.queued {
		head = queueAtHead
	}
	h.stream = stream.New(stream.Config{
		Head:         head,
		Tail:         func(ctx context.Context, _ *task.Task, b *msgblock.Block) error { return c.streamTail(ctx, b) },
		OnCongestion: func(bool) { h.syncPause(c) },
		OnError:      c.streamFailed,
		Logger:       c.loop.engine.logger,
	})
	if h.queued {
		h.head = h.stream.Find(stream.HeadName).Reader()
	}
	return h.build(c, h.stream)
}

func (h *streamHandler) syncPause(c *Conn) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.stream.Congested() == h.paused {
		return
	}
	if h.paused = !h.paused; h.paused {
		c.Pause()
	} else {
		c.Resume()
	}
}

func streamHead(_ context.Context, _ *task.Task, b *msgblock.Block) error {
	defer b.Release()
	if b.Type() == msgblock.Data {
		return errors.New("no module of the stream took the input")
	}
	return nil
}

// queueAtHead queues b for Get. A hang-up is the last message that the queue accepts.
func queueAtHead(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	last := b.Type() == msgblock.Hangup
	if err := t.Enqueue(ctx, b); err != nil {
		b.Release()
		if last && errors.Is(err, task.ErrClosed) {
			return nil // the input had ended already
		}
		return err
	}
	if last {
		t.Queue().Drain()
	}
	return nil
}

func (c *Conn) streamTail(ctx context.Context, b *msgblock.Block) error {
	switch kind := b.Type(); {
	case kind == msgblock.Hangup:
		b.Release()
		c.closeFor(io.EOF)
		return nil
	case !kind.IsData():
		b.Release()
		return fmt.Errorf("a connection cannot send a message of type %v", kind)
	case stage.MayWait(ctx):
		return c.SendWait(ctx, b)
	}
	return c.Send(b)
}

func (c *Conn) streamFailed(err error) {
	p, panicked := errors.AsType[*PanicError](err)
	switch {
	case panicked:
		c.loop.counters.panics.Add(1)
		c.loop.engine.logger.Error("stream stage panicked", "peer", c.RemoteAddr(), "panic", fmt.Sprint(p.Value), "stack", string(p.Stack))
		c.abortWithReset(err)
	case !c.state.closing():
		c.closeFor(err)
	}
}

func (h *streamHandler) HandleInput(c *Conn, b *msgblock.Block) error {
	if err := h.stream.ForcePutUp(b); err != nil {
		c.streamFailed(err)
	}
	// OnCongestion can come late: its calls are serialised, and a worker may be descheduled
	// inside the one that reports the end of the last congestion.
	if h.stream.Congested() {
		h.syncPause(c)
	}
	return nil
}

func (h *streamHandler) HandleEOF(c *Conn) error { return h.HandleShutdown(c) }

func (h *streamHandler) HandleShutdown(c *Conn) error {
	if h.hungUp {
		return nil
	}
	h.hungUp = true
	c.Pause()
	err := h.stream.Hangup()
	if h.queued && err == nil {
		return nil // the application has yet to read and answer, and then it closes
	}
	h.ending = true
	c.loop.engine.spawn(func() {
		// If the connection closes first, HandleClose closes the stream and so ends this wait.
		if err = errors.Join(err, h.stream.Shutdown(context.Background())); err == nil {
			c.closeFor(io.EOF)
		} else if !c.state.closing() {
			c.closeFor(err)
		}
	})
	return nil
}

func (h *streamHandler) HandleClose(c *Conn, _ error) {
	if h.queued {
		stage.Of(h.head).KeepQueued()
	}
	if h.stream.Close(); !h.ending {
		c.loop.engine.spawn(func() { _ = h.stream.Wait(context.Background()) }) // OnError has had the errors
	}
}
