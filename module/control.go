package module

import (
	"context"
	"strconv"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

// A Command says what a control request asks for.
type Command int

// The tail of a stream answers the first two commands, whose argument is an int.
// The values are ACE's.
const (
	SetLowWater  Command = 1 // set the low watermark of the head and the tail
	SetHighWater Command = 3 // set their high watermark

	// UserCommand is the first command that is free for applications.
	UserCommand Command = 100
)

// String returns the name of c, or else its number.
func (c Command) String() string {
	switch c {
	case SetLowWater:
		return "SetLowWater"
	case SetHighWater:
		return "SetHighWater"
	}
	return strconv.Itoa(int(c))
}

// A Control is a request that travels down a stream in a [msgblock.IOCtl] message
// until a writer answers it with [Ack] or [Nak]. The same message then travels
// back up. The Control belongs to whoever owns the message.
type Control struct {
	Command Command
	Arg     any
	Result  int   // set by Ack, and to -1 by Nak
	Err     error // set by Nak
}

// NewControl returns a request message, which the caller owns.
func NewControl(cmd Command, arg any) *msgblock.Block {
	b := msgblock.New(0)
	b.SetType(msgblock.IOCtl)
	b.Attach(&Control{Command: cmd, Arg: arg}, nil)
	return b
}

// ControlOf returns the Control that a request or its answer carries, and nil
// for any other message. b stays the caller's.
func ControlOf(b *msgblock.Block) *Control {
	c, _ := b.Value().(*Control)
	return c
}

// Ack turns the request b into its acceptance, and sends that back as t's reply.
// It consumes b, and waits as [task.Task.Reply] does.
func Ack(ctx context.Context, t *task.Task, b *msgblock.Block, result int) error {
	return answer(ctx, t, b, msgblock.IOCAck, result, nil)
}

// Nak is like [Ack], but refuses the request. why may be nil.
func Nak(ctx context.Context, t *task.Task, b *msgblock.Block, why error) error {
	return answer(ctx, t, b, msgblock.IOCNak, -1, why)
}

func answer(ctx context.Context, t *task.Task, b *msgblock.Block, typ msgblock.Type, result int, why error) error {
	if c := ControlOf(b); c != nil {
		c.Result, c.Err = result, why
	}
	b.SetType(typ)
	return t.Reply(ctx, b)
}
