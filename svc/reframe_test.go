//go:build unix

package svc_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// switchFraming changes the framing if msg names one.
func switchFraming(c *svc.Conn, msg string) {
	if f, named := map[string]*frame.Format{
		"lines": frame.LF(), "short": frame.LengthPrefix(1, nil), "long": frame.LengthPrefix(2, nil), "none": nil,
	}[msg]; named {
		c.SetFraming(f)
	}
}

func TestFramingChangesBetweenTwoMessagesHoweverTheInputIsCut(t *testing.T) {
	const input = "a\nshort\n\x01b\x04long\x00\x01c\x00\x05linesd\nnone\nraw\nbytes"
	// Each message that names a framing is echoed in that framing.
	const output = "a\n\x05short\x01b\x00\x04long\x00\x01clines\nd\nnoneraw\nbytes"
	each(t, func(r *rig) {
		blocks := func() svc.Handler {
			return r.watch(&probe{input: func(c *svc.Conn, b *msgblock.Block) error {
				switchFraming(c, string(b.Bytes()))
				return c.Send(b)
			}})
		}
		borrowed := func() svc.Handler {
			return messageProbe{r.watch(new(probe)), func(w *svc.Writer, msg []byte) error {
				switchFraming(w.Conn(), string(msg))
				return w.Send(msg)
			}}
		}
		for _, newHandler := range []func() svc.Handler{blocks, borrowed} {
			addr := r.Listen(newHandler, acceptor.Config{Conn: svc.ConnConfig{Framing: frame.LF()}}).Addr()
			for cut := 0; cut < len(input); cut += 3 {
				p, before := r.Dial(addr), r.Engine.Stats().BytesIn
				if p.Send(input[:cut]); cut > 0 {
					wait.Until(r, func() bool { return r.Engine.Stats().BytesIn > before })
				}
				p.Send(input[cut:])
				p.HalfClose()
				p.ExpectLast(output)
			}
		}
	})
}

func TestMemberGetsWhatIsPublishedInItsNewFraming(t *testing.T) {
	eachPlain(t, func(r *rig) {
		room := svc.NewGroup(svc.GroupConfig{})
		c, p := r.connect(svc.ConnConfig{Framing: frame.LF()}, &probe{open: room.Join})
		require.NoError(r, room.Publish(nil, []byte("old")))
		c.SetFraming(frame.LengthPrefix(1, nil))
		require.NoError(r, room.Publish(nil, []byte("new")))
		p.Expect("old\n\x03new")
		assert.Equal(r, 1, room.Len())
	})
}

func TestUnreadBytesComeBackAndWaitDuringAPause(t *testing.T) {
	each(t, func(r *rig) {
		words := make(chan string, 8)
		h := r.watch(new(probe))
		p := r.Dial(r.listen(acceptor.Config{}, messageProbe{h, func(w *svc.Writer, msg []byte) error {
			assert.Panics(r, func() { w.Unread(len(msg)) })
			word, rest, _ := bytes.Cut(msg, []byte(" "))
			if w.Unread(len(rest)); string(word) == "pause" {
				w.Conn().Pause()
			}
			words <- string(word)
			return nil
		}}))
		c := wait.For(r, h.opened)
		p.Send("one pause two three")
		assert.Equal(r, []string{"one", "pause"}, []string{wait.For(r, words), wait.For(r, words)})
		r.awaitRounds(c)
		require.Empty(r, words)
		c.Resume()
		assert.Equal(r, []string{"two", "three"}, []string{wait.For(r, words), wait.For(r, words)})
	})
}
