package stream

import (
	"context"
	"errors"
	"fmt"

	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

// atHead is the head's reader.
func (s *Stream) atHead(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	switch b.Type() {
	case msgblock.Flush:
		if flushSides(b)&task.FlushRead != 0 {
			t.Flush()
		}
		return turnFlush(ctx, t, b, task.FlushWrite)
	case msgblock.IOCAck, msgblock.IOCNak:
		if request, typ := module.ControlOf(b), b.Type(); s.conclude(request, typ) {
			b.Release()
			return nil
		}
	}
	if s.toHead != nil {
		return s.toHead(ctx, t, b)
	}
	err := t.Enqueue(ctx, b)
	if err != nil {
		b.Release()
	}
	return err
}

// atTail is the tail's writer.
func (s *Stream) atTail(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	typ, peer := b.Type(), s.peer.Load()
	switch {
	case typ == msgblock.IOCtl:
		if err := s.obey(module.ControlOf(b)); err != nil {
			return module.Nak(ctx, t, b, err)
		}
		return module.Ack(ctx, t, b, 0)
	case typ == msgblock.Flush && peer == nil:
		return turnFlush(ctx, t, b, task.FlushRead)
	case typ == msgblock.Flush:
		// One stream's write side feeds the other's read side.
		sides := flushSides(b)
		b.Release()
		return peer.PutUp(ctx, newFlush(sides&task.FlushRead<<1|sides&task.FlushWrite>>1))
	case peer != nil:
		return peer.PutUp(ctx, b)
	case s.toTail != nil:
		return s.toTail(ctx, t, b)
	}
	b.Release()
	return nil
}

func newFlush(sides byte) *msgblock.Block {
	b := msgblock.Copy([]byte{sides})
	b.SetType(msgblock.Flush)
	return b
}

func flushSides(b *msgblock.Block) byte {
	if b.Len() == 0 {
		return 0
	}
	return b.Bytes()[0]
}

// turnFlush ends the flush b, and sends one back if it asked for that side too.
func turnFlush(ctx context.Context, t *task.Task, b *msgblock.Block, back byte) error {
	wanted := flushSides(b)&back != 0
	b.Release()
	if !wanted {
		return nil
	}
	return t.Reply(ctx, newFlush(back))
}

var errUnknownCommand = errors.New("no module knows the command")

// obey carries out a request that no module has answered.
func (s *Stream) obey(c *module.Control) error {
	if c == nil || c.Command != module.SetHighWater && c.Command != module.SetLowWater {
		return errUnknownCommand
	}
	mark, ok := c.Arg.(int)
	if !ok {
		return fmt.Errorf("the argument has type %T, not int", c.Arg)
	}
	set := (*task.Task).SetHighWater
	if c.Command == module.SetLowWater {
		set = (*task.Task).SetLowWater
	}
	for _, t := range s.ends() {
		if err := set(t, mark); err != nil {
			return err
		}
	}
	return nil
}

func (s *Stream) ends() [4]*task.Task {
	return [...]*task.Task{s.head.Writer(), s.tail.Reader(), s.tail.Writer(), s.head.Reader()}
}

// Control sends a request down and waits for its answer, which bypasses the head's
// queue. It returns the result of [module.Ack]. A request that a module refuses,
// or that reaches the tail and is not one of the watermark commands, gives -1 and
// [ErrRefused]. The request never crosses a link. If ctx ends first, the answer is
// dropped when it comes.
func (s *Stream) Control(ctx context.Context, cmd module.Command, arg any) (int, error) {
	b := module.NewControl(cmd, arg)
	request, answer := module.ControlOf(b), make(chan msgblock.Type, 1)
	s.mu.Lock()
	if s.requests == nil {
		s.requests = make(map[*module.Control]chan msgblock.Type)
	}
	s.requests[request] = answer
	stopped := s.stoppedLocked()
	s.mu.Unlock()
	b.Attach(request, func() { s.conclude(request, msgblock.IOCtl) })

	err := s.Put(ctx, b)
	if err == nil && len(answer) == 0 {
		select {
		case typ := <-answer:
			answer <- typ
		case <-stopped:
			err = task.ErrClosed
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if err != nil {
		return -1, fmt.Errorf("stream: control %v: %w", cmd, err)
	}
	switch typ := <-answer; {
	case typ == msgblock.IOCAck:
		return request.Result, nil
	case typ == msgblock.IOCNak && request.Err != nil:
		return -1, fmt.Errorf("%w: command %v: %w", ErrRefused, cmd, request.Err)
	case typ == msgblock.IOCNak:
		return -1, fmt.Errorf("%w: command %v", ErrRefused, cmd)
	case s.phase.Load() == closed:
		return -1, fmt.Errorf("stream: control %v: %w", cmd, task.ErrClosed)
	}
	return -1, fmt.Errorf("%w: command %v", ErrUnanswered, cmd)
}

// conclude tells Control how its request ended, and reports whether it made it.
func (s *Stream) conclude(request *module.Control, outcome msgblock.Type) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	answer, ok := s.requests[request]
	if ok {
		delete(s.requests, request)
		answer <- outcome
	}
	return ok
}

// Link joins two streams at their tails: what reaches either tail then travels up
// the other stream. Both can still be changed. A queue that fills is congestion
// of the stream that it belongs to.
func (s *Stream) Link(other *Stream) error {
	if other == nil || other == s {
		return errors.New("stream: link needs a second stream")
	}
	defer lockBoth(s, other)()
	switch {
	case s.phase.Load() != running || other.phase.Load() != running:
		return fmt.Errorf("stream: link: %w", task.ErrClosed)
	case s.peer.Load() != nil || other.peer.Load() != nil:
		return ErrLinked
	}
	s.peer.Store(other)
	other.peer.Store(s)
	return nil
}

// Unlink undoes [Stream.Link], from either side.
func (s *Stream) Unlink() error {
	other := s.peer.Load()
	if other == nil {
		return ErrNotLinked
	}
	defer lockBoth(s, other)()
	if !s.peer.CompareAndSwap(other, nil) {
		return ErrNotLinked
	}
	other.peer.Store(nil)
	return nil
}

// lockBoth never waits for one lock while it holds the other.
func lockBoth(a, b *Stream) (unlock func()) {
	for a.mu.Lock(); !b.mu.TryLock(); a.mu.Lock() {
		a.mu.Unlock()
		a, b = b, a
	}
	return func() {
		a.mu.Unlock()
		b.mu.Unlock()
	}
}
