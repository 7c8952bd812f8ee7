//go:build !race && !goacedebug

package svc_test

import (
	"bytes"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
)

// Instrumented builds do not reuse blocks.
func TestEchoAllocatesNothingInTheSteadyState(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		r := newRig(t, engine)
		for _, cfg := range []svc.ConnConfig{{}, {IdleTimeout: never}} {
			p := r.Dial(r.listen(acceptor.Config{Conn: cfg}, enginetest.Echo{}))
			message := make([]byte, 512)
			allocations := testing.AllocsPerRun(200, func() {
				_, err := p.TCP.Write(message)
				if err == nil {
					_, err = io.ReadFull(p.TCP, message)
				}
				require.NoError(t, err)
			})
			assert.Zero(t, allocations)
		}
	})
}

// A replier is a member of a group. Unlike a probe, it allocates nothing itself.
type replier struct {
	svc.BaseHandler
	group *svc.Group
	reply func(*svc.Group, *svc.Writer, []byte) error
}

func (h replier) HandleOpen(c *svc.Conn) error { return h.group.Join(c) }

func (h replier) HandleMessage(w *svc.Writer, msg []byte) error { return h.reply(h.group, w, msg) }

func TestBorrowedMessagesAllocateNothingInTheSteadyState(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		r := newRig(t, engine)
		for name, reply := range map[string]func(*svc.Group, *svc.Writer, []byte) error{
			"Send": func(_ *svc.Group, w *svc.Writer, msg []byte) error { return w.Send(msg) },
			"AvailableBuffer": func(_ *svc.Group, w *svc.Writer, msg []byte) error {
				return w.Send(append(w.AvailableBuffer(), msg...))
			},
			"Publish": func(g *svc.Group, w *svc.Writer, msg []byte) error { return g.Publish(w.Conn(), msg) },
		} {
			cfg := acceptor.Config{Conn: svc.ConnConfig{Framing: frame.LengthPrefix(4, nil)}}
			p := r.Dial(r.listen(cfg, replier{group: svc.NewGroup(svc.GroupConfig{}), reply: reply}))
			frames := bytes.Repeat([]byte("\x00\x00\x00\x05hello"), 50)
			allocations := testing.AllocsPerRun(200, func() {
				_, err := p.TCP.Write(frames)
				if err == nil {
					_, err = io.ReadFull(p.TCP, frames)
				}
				require.NoError(t, err)
			})
			assert.Zero(t, allocations, name)
		}
	})
}
