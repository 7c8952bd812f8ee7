package frame_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

// lines returns a stream with the module "lines", and the log of what reaches either
// end. onFrame, if not nil, runs after a message has reached the head.
func lines(t *testing.T, onFrame func(s *stream.Stream, text string) error) (s *stream.Stream, ends *stagetest.Log) {
	ends = new(stagetest.Log)
	s = stream.New(stream.Config{
		Tail:    ends.Put,
		OnError: ends.Error,
		Head: func(_ context.Context, _ *task.Task, b *msgblock.Block) error {
			text := stagetest.Text(b)
			if ends.Add(text); onFrame == nil {
				return nil
			}
			return onFrame(s, text)
		},
	})
	t.Cleanup(s.Close)
	require.NoError(t, s.Push(frame.LF().WithMax(8).Module("lines")))
	return s, ends
}

func TestModuleFramesOnlyData(t *testing.T) {
	s, ends := lines(t, nil)
	stagetest.Send(t, s.ForcePutUp, "a\nb")
	require.NoError(t, s.ForcePutUp(stagetest.Message(msgblock.Proto, "p\n")))
	stagetest.Send(t, s.ForcePutUp, "c\r\n")
	require.NoError(t, s.Hangup())
	ends.Expect(t, "a", "PROTO:p\n", "bc", "HANGUP:")

	stagetest.Send(t, s.ForcePut, "a")
	require.NoError(t, s.ForcePut(stagetest.Message(msgblock.Proto, "p")))
	ends.Expect(t, "a\n", "PROTO:p")
}

func TestModuleReturnsErrorsToTheSender(t *testing.T) {
	s, ends := lines(t, nil)
	require.ErrorIs(t, s.ForcePut(msgblock.CopyString("a\nb")), frame.ErrUnencodable)
	require.ErrorIs(t, s.ForcePutUp(msgblock.CopyString("a\nfar too long\nb\n")), frame.ErrTooLarge)
	require.ErrorIs(t, s.ForcePutUp(msgblock.CopyString("c\n")), frame.ErrTooLarge)
	ends.Expect(t, "a")
}

func TestHalfAFrameIsReportedByHangupAndByShutdown(t *testing.T) {
	s, ends := lines(t, nil)
	stagetest.Send(t, s.ForcePutUp, "half")
	require.ErrorIs(t, s.Hangup(), frame.ErrTruncated)
	require.NoError(t, s.Shutdown(t.Context()))
	ends.Expect(t, "HANGUP:")

	s, ends = lines(t, nil)
	stagetest.Send(t, s.ForcePutUp, "half")
	require.ErrorIs(t, s.Shutdown(t.Context()), frame.ErrTruncated)
	ends.Expect(t, `reader of "lines": frame: input ended inside a frame: 4 bytes of it arrived`)
}

func TestProtocolUpgradeFromAHandlerLosesNoInput(t *testing.T) {
	counted := func() *frame.Format { return frame.LengthPrefix(1, nil) }
	const wire = "a\nupgrade\n\x02b\n\x01c"
	for name, upgrade := range map[string]func(*stream.Stream) error{
		"replace":      func(s *stream.Stream) error { return s.Replace("lines", counted().Module("counted")) },
		"pop and push": func(s *stream.Stream) error { return errors.Join(s.Pop(), s.Push(counted().Module("counted"))) },
	} {
		t.Run(name, func(t *testing.T) {
			for cut := range wire {
				s, ends := lines(t, func(s *stream.Stream, text string) error {
					if text != "upgrade" {
						return nil
					}
					return upgrade(s)
				})
				stagetest.Send(t, s.ForcePutUp, wire[:cut], wire[cut:])
				require.NoError(t, s.Hangup())
				ends.Expect(t, "a", "upgrade", "b\n", "c", "HANGUP:")
			}
		})
	}
}

func TestHangupStaysBehindInputThatARemovalLeavesUndecoded(t *testing.T) {
	errRefused := errors.New("refused")
	s, ends := lines(t, func(s *stream.Stream, text string) error {
		switch text {
		case "refuse":
			return errRefused
		case "pop":
			return s.Pop()
		}
		return nil
	})
	require.ErrorIs(t, s.ForcePutUp(msgblock.CopyString("refuse\npop\nrest\n")), errRefused)
	require.NoError(t, s.Hangup())
	ends.Expect(t, "refuse", "pop", "rest\n", "HANGUP:")
}
