package svc_test

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// racingPublisher answers with "abc", while another goroutine publishes zeros.
type racingPublisher struct {
	svc.BaseHandler
	group *svc.Group
	zeros []byte
}

func (h racingPublisher) HandleOpen(c *svc.Conn) error { return h.group.Join(c) }

func (h racingPublisher) HandleMessage(w *svc.Writer, _ []byte) error {
	var other sync.WaitGroup
	defer other.Wait()
	started := make(chan struct{})
	other.Go(func() {
		close(started)
		_ = h.group.Publish(nil, h.zeros) // the peer would miss them
	})
	<-started
	return errors.Join(w.Send([]byte("a")), h.group.Publish(nil, []byte("b")), w.Send([]byte("c")))
}

func TestWriterKeepsItsOrderWhileAnotherGoroutineIsPublishing(t *testing.T) {
	eachPlain(t, func(r *rig) {
		h := racingPublisher{group: svc.NewGroup(svc.GroupConfig{}), zeros: make([]byte, 1<<20)}
		p, got := r.Dial(r.listen(acceptor.Config{}, h)), make([]byte, len(h.zeros)+3)
		for range testenv.Size(32) {
			p.Send("x")
			_, err := io.ReadFull(p, got)
			require.NoError(r, err)
			require.Equal(r, "abc", string(bytes.ReplaceAll(got, []byte{0}, nil)))
		}
	})
}

func TestBurstFromHandleDrainDoesNotMakeAMemberSlow(t *testing.T) {
	each(t, func(r *rig) {
		g, refilled := svc.NewGroup(svc.GroupConfig{LagLimit: 64 << 10}), make(chan struct{})
		var once sync.Once
		c, p := r.connect(svc.ConnConfig{}, &probe{open: g.Join, drain: func(c *svc.Conn) (err error) {
			once.Do(func() {
				err = c.Send(msgblock.Copy(flood))
				close(refilled)
			})
			return err
		}})
		r.congest(c)
		p.Expect(string(flood))
		wait.For(r, refilled)
		r.awaitRounds(c)
		require.NoError(r, g.Publish(nil, []byte("last")))
		p.Expect(string(flood) + "last")
	})
}

func TestMembersOwnSendsDoNotMakeItsGroupRefusePublishers(t *testing.T) {
	eachPlain(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow})
		c, _ := r.connect(svc.ConnConfig{}, &probe{open: g.Join})
		require.NoError(r, c.Send(msgblock.Wrap(make([]byte, 48<<20))))
		r.awaitRounds(c)
		require.NoError(r, g.Publish(nil, []byte("small")))
	})
}
