package stream

import (
	"context"
	"errors"
	"fmt"

	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

var errUnknownCommand = errors.New("no module knows the command")

// isControlRequest reports whether b is a request that was made with Control, or the answer
// to one. An Open hook may be waiting for it, so it must not be held until that returns.
func (s *Stream) isControlRequest(b *msgblock.Block) bool {
	request := module.ControlOf(b)
	if request == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.requests[request] != nil
}

// runCommand carries out a control request that has reached the tail because no
// module answered it.
func (s *Stream) runCommand(c *module.Control) error {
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

// ends returns the four tasks of the head and the tail.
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
	// If a module releases the request without answering, this ends the wait below.
	b.Attach(request, func() { s.completeRequest(request, msgblock.IOCtl) })

	err := s.Put(ctx, b)
	if err == nil && len(answer) == 0 {
		select {
		case typ := <-answer:
			answer <- typ // put back for the switch below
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

// completeRequest wakes the call of Control that sent request, and reports whether
// there is one. outcome is IOCAck or IOCNak, or IOCtl for a request that was
// released unanswered.
func (s *Stream) completeRequest(request *module.Control, outcome msgblock.Type) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	answer, ok := s.requests[request]
	if ok {
		delete(s.requests, request)
		answer <- outcome
	}
	return ok
}
