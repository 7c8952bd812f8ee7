package stream

import (
	"context"

	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

// putAtHead is the put function of the head's reader, where messages going up end.
func (s *Stream) putAtHead(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	switch b.Type() {
	case msgblock.Flush:
		if flushSides(b)&task.FlushRead != 0 {
			t.Discard()
		}
		return replyToFlush(ctx, t, b, task.FlushWrite)
	case msgblock.IOCAck, msgblock.IOCNak:
		if request, typ := module.ControlOf(b), b.Type(); s.completeRequest(request, typ) {
			b.Release()
			return nil
		}
	}
	if s.headFunc != nil {
		return s.headFunc(ctx, t, b)
	}
	err := t.Enqueue(ctx, b)
	if err != nil {
		b.Release()
	}
	return err
}

// putAtTail is the put function of the tail's writer, where messages going down
// end.
func (s *Stream) putAtTail(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	typ, peer := b.Type(), s.peer.Load()
	switch {
	case typ == msgblock.IOCtl:
		if err := s.runCommand(module.ControlOf(b)); err != nil {
			return module.Nak(ctx, t, b, err)
		}
		return module.Ack(ctx, t, b, 0)
	case typ == msgblock.Flush && peer == nil:
		return replyToFlush(ctx, t, b, task.FlushRead)
	case typ == msgblock.Flush:
		// What this stream writes is what its peer reads, so the two bits swap.
		sides := flushSides(b)
		b.Release()
		return peer.PutUp(ctx, newFlush(sides&task.FlushRead<<1|sides&task.FlushWrite>>1))
	case peer != nil:
		return peer.PutUp(ctx, b)
	case s.tailFunc != nil:
		return s.tailFunc(ctx, t, b)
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

// replyToFlush releases the flush message b, which has reached one end of the
// stream. If b also names the side back, a flush of that side is sent the other
// way.
func replyToFlush(ctx context.Context, t *task.Task, b *msgblock.Block, back byte) error {
	wanted := flushSides(b)&back != 0
	b.Release()
	if !wanted {
		return nil
	}
	return t.Reply(ctx, newFlush(back))
}
