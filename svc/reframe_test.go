package svc_test

import (
	"bufio"
	"bytes"
	"sync"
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

var (
	postgresStartup = frame.LengthField(frame.Header{LengthSize: 4, Adjust: -4})
	postgresTyped   = frame.LengthField(frame.Header{LengthOffset: 1, LengthSize: 4, Adjust: -4, Keep: true})
)

// eachReplier runs test with a HandleInput and a HandleMessage that send what reply returns.
func (r *rig) eachReplier(f *frame.Format, reply func(c *svc.Conn, msg string) string, test func(p *peer)) {
	blocks := r.watch(&probe{input: func(c *svc.Conn, b *msgblock.Block) error {
		defer b.Release()
		return c.Send(msgblock.CopyString(reply(c, string(b.Bytes()))))
	}})
	borrowed := messageProbe{r.watch(new(probe)), func(w *svc.Writer, msg []byte) error {
		return w.Send([]byte(reply(w.Conn(), string(msg))))
	}}
	for _, h := range []svc.Handler{blocks, borrowed} {
		test(r.Dial(r.listen(acceptor.Config{Conn: svc.ConnConfig{Framing: f}}, h)))
	}
}

func TestPostgreSQLStartupAndQueryInOneRead(t *testing.T) {
	each(t, func(r *rig) {
		r.eachReplier(postgresStartup, func(c *svc.Conn, msg string) string {
			switch msg {
			case "\x00\x03\x00\x00user\x00ann\x00\x00":
				c.SetFraming(postgresTyped)
				return "R????\x00\x00\x00\x00"
			case "Q\x00\x00\x00\x0dSELECT 1\x00":
				return "Z????I"
			}
			return "E????" + msg
		}, func(p *peer) {
			p.Send("\x00\x00\x00\x12\x00\x03\x00\x00user\x00ann\x00\x00" + "Q\x00\x00\x00\x0dSELECT 1\x00")
			p.HalfClose()
			p.ExpectLast("R\x00\x00\x00\x08\x00\x00\x00\x00" + "Z\x00\x00\x00\x05I")
		})
	})
}

func TestNewFramingGetsWhatFollowsAFinalToken(t *testing.T) {
	firstLine := frame.Split(func(data []byte, _ bool) (int, []byte, error) {
		if line, _, found := bytes.Cut(data, []byte("\n")); found {
			return len(line) + 1, line, bufio.ErrFinalToken
		}
		return 0, nil, nil
	})
	each(t, func(r *rig) {
		r.eachReplier(firstLine, func(c *svc.Conn, msg string) string { switchFraming(c, msg); return msg }, func(p *peer) {
			p.Send("short\n\x01a\x01b")
			p.HalfClose()
			p.ExpectLast("\x05short\x01a\x01b")
		})
	})
}

func TestMemberThatJoinsDuringSetFramingGetsTheNewOne(t *testing.T) {
	eachPlain(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{}, new(probe))
		for range 500 {
			room := svc.NewGroup(svc.GroupConfig{})
			c.SetFraming(nil)
			var joining sync.WaitGroup
			joining.Go(func() { assert.NoError(r, room.Join(c)) })
			joining.Go(func() { c.SetFraming(postgresTyped) })
			joining.Wait()
			require.NoError(r, room.Publish(nil, []byte("Z????I")))
			p.Expect("Z\x00\x00\x00\x05I")
			room.Leave(c)
		}
	})
}
