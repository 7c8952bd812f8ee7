package conformance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

func TestStream(t *testing.T) { replay(t, "stream.txt", streamOperations) }

// streamCase is the state of one case of stream.txt.
type streamCase struct {
	streams map[string]*stream.Stream
	calls   []string // the hooks that the present operation has run
}

func streamOperations(t *testing.T) operations {
	c := &streamCase{streams: map[string]*stream.Stream{}}
	ops := operations{"stream": func(a args) string {
		s := stream.New(stream.Config{})
		t.Cleanup(s.Close)
		c.streams[a.word(0)] = s
		return answerOK
	}}
	type on = *stream.Stream
	for name, op := range map[string]func(on, args) string{
		"push":    func(s on, a args) string { return streamStatus(s.Push(c.probe(a, 1))) },
		"insert":  func(s on, a args) string { return streamStatus(s.Insert(a.word(1), c.probe(a, 2))) },
		"replace": func(s on, a args) string { return streamStatus(s.Replace(a.word(1), c.probe(a, 2))) },
		"remove":  func(s on, a args) string { return streamStatus(s.Remove(a.word(1))) },
		"pop":     func(s on, _ args) string { return streamStatus(s.Pop()) },
		"link":    func(s on, a args) string { return streamStatus(s.Link(c.stream(a, 1))) },
		"unlink":  func(s on, _ args) string { return streamStatus(s.Unlink()) },
		"shut":    func(s on, _ args) string { s.Close(); return answerOK },
		"down":    func(s on, a args) string { return streamStatus(s.TryPut(streamMessage(a))) },
		"up":      func(s on, a args) string { return streamStatus(s.TryPutUp(streamMessage(a))) },
		"find":    func(s on, a args) string { return "found=" + boolText(s.Find(a.word(1)) != nil) },
		"top":     streamTop,
		"list":    streamList,
		"get":     streamGet,
		"queued":  streamQueued,
		"control": streamControl,
		"ioctl":   streamIOCtl,
		"marks":   streamMarks,
	} {
		ops[name] = func(a args) string {
			c.calls = nil
			answer := op(c.stream(a, 0), a)
			if c.calls != nil {
				answer += " calls=" + strings.Join(c.calls, ",")
			}
			return answer
		}
	}
	return ops
}

func (c *streamCase) stream(a args, i int) *stream.Stream {
	s := c.streams[a.word(i)]
	require.NotNil(a.t, s, "%s: unknown stream", a.where)
	return s
}

func (c *streamCase) note(t *task.Task, hook string) {
	side := ".w."
	if t.IsReader() {
		side = ".r."
	}
	c.calls = append(c.calls, t.Name()+side+hook)
}

// probe makes the module that the words NAME KIND describe.
func (c *streamCase) probe(a args, i int) *module.Module {
	kind := a.word(i + 1)
	cfg := task.Config{
		Open:         func(_ context.Context, t *task.Task) error { c.note(t, "open"); return nil },
		ModuleClosed: func(t *task.Task) { c.note(t, "closed") },
		Close: func(_ context.Context, t *task.Task, why task.Reason) error {
			c.note(t, "close"+boolText(why.Final()))
			return nil
		},
		Put: func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			c.note(t, "put")
			custom := b.Type() == msgblock.IOCtl && module.ControlOf(b).Command == module.UserCommand
			switch {
			case t.IsReader():
			case kind == "echo" && b.Type() == msgblock.Data:
				return t.Reply(ctx, b)
			case kind == "ack" && custom:
				return module.Ack(ctx, t, b, 7)
			case kind == "nak" && custom:
				return module.Nak(ctx, t, b, nil)
			}
			return t.PutNext(ctx, b)
		},
	}
	return module.New(a.word(i), task.New(cfg), task.New(cfg))
}

func streamStatus(err error) string {
	if err == nil {
		return answerOK
	}
	for _, refusal := range []error{stream.ErrNotFound, stream.ErrEnd, stream.ErrNotLinked} {
		if errors.Is(err, refusal) {
			return answerFail
		}
	}
	return queueRefusal(err)
}

func streamMessage(a args) *msgblock.Block {
	b := msgblock.Copy(a.bytes(2))
	b.SetType(a.msgType(1))
	return b
}

func streamTop(s *stream.Stream, _ args) string {
	if m := s.Top(); m != nil {
		return "name=" + m.Name()
	}
	return answerFail
}

func streamList(s *stream.Stream, _ args) string {
	var names []string
	for _, m := range s.Modules() {
		names = append(names, m.Name())
	}
	return "names=" + cmp.Or(strings.Join(names, ","), "-")
}

func streamGet(s *stream.Stream, _ args) string {
	b, err := s.TryGet()
	if err != nil {
		return streamStatus(err)
	}
	defer b.Release()
	return fmt.Sprintf("type=%v data=%s", b.Type(), hexText(b.Bytes()))
}

func streamQueued(s *stream.Stream, _ args) string {
	return fmt.Sprintf("count=%d", s.Find(stream.HeadName).Reader().Stats().Count)
}

func streamControl(s *stream.Stream, a args) string {
	cmd, ok := map[string]module.Command{
		"SET_HWM": module.SetHighWater, "SET_LWM": module.SetLowWater, "CUSTOM": module.UserCommand,
	}[a.word(1)]
	require.True(a.t, ok, "%s: unknown command", a.where)
	result, err := s.Control(a.t.Context(), cmd, a.int(2))
	if !errors.Is(err, stream.ErrRefused) {
		a.must(err)
	}
	return fmt.Sprintf("ret=%d", result)
}

func streamIOCtl(s *stream.Stream, a args) string {
	if err := s.TryPut(module.NewControl(module.UserCommand, nil)); err != nil {
		return streamStatus(err)
	}
	answer, _, _ := strings.Cut(streamGet(s, a), " data=")
	return answer
}

func streamMarks(s *stream.Stream, a args) string {
	m := s.Find(a.word(1))
	require.NotNil(a.t, m, "%s: unknown module", a.where)
	r, w := m.Reader().Stats(), m.Writer().Stats()
	return fmt.Sprintf("rhwm=%d rlwm=%d whwm=%d wlwm=%d", r.HighWater, r.LowWater, w.HighWater, w.LowWater)
}
