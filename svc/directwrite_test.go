package svc_test

import (
	"bufio"
	"io"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestWriteToAPeerThatHasEndedItsOutputMeetsWriteTimeout(t *testing.T) {
	eachPlain(t, func(r *rig) {
		opened := make(chan *svc.NetConn, 1)
		c, other := r.adopt(svc.ServiceConfig{Conn: svc.ConnConfig{WriteTimeout: brief}}, svc.NewNetHandler(func(n *svc.NetConn) { opened <- n }))
		n := wait.For(r, opened)
		require.NoError(r, c.Control(smallSendBuffer))
		require.NoError(r, r.Peer(other).CloseWrite())
		_, err := n.Read(make([]byte, 1))
		require.ErrorIs(r, err, io.EOF)
		failed := make(chan error, 1)
		go func() {
			_, err := n.Write(flood)
			failed <- err
		}()
		assert.ErrorIs(r, wait.For(r, failed), svc.ErrWriteTimeout)
	})
}

func TestBytesInTheKernelSurviveACloseAfterAWriteWasCutShort(t *testing.T) {
	each(t, func(r *rig) {
		// The first connection ends when it has lingered, and the second with the engine.
		for _, linger := range []time.Duration{brief, never} {
			n, p := r.netConn(svc.ConnConfig{Linger: linger})
			r.awaitRounds(n.Conn())
			require.NoError(r, n.SetWriteDeadline(time.Now().Add(brief)))
			written, err := n.Write(flood)
			require.ErrorIs(r, err, os.ErrDeadlineExceeded)
			require.NoError(r, n.Close())
			if linger == never {
				require.NoError(r, r.Engine.Close())
			}
			r.awaitConnections(0)
			got, err := io.ReadAll(p)
			require.NotErrorIs(r, p.ResetBehind(err), testenv.NetReset)
			if r.ServerTLS != nil {
				written -= 16 << 10 // the kernel may have had only part of the last record
			}
			assert.GreaterOrEqual(r, len(got), written)
		}
	})
}

func TestNetConnWritesWhileThePeerUpdatesKeys(t *testing.T) {
	testenv.SkipIfShort(t, "it needs thousands of key updates")
	eachTLS(t, func(r *rig) {
		opened := make(chan *svc.NetConn, 1)
		inner := svc.NewNetHandler(func(n *svc.NetConn) { opened <- n })
		_, tcp, out, in := r.connectRaw(svc.ConnConfig{}, &probe{open: inner.HandleOpen, input: inner.HandleInput, eof: inner.HandleEOF})
		n := wait.For(r, opened)
		const rounds, updatesPerRound = 300, 14 // crypto/tls refuses many more in a row
		var wire []byte
		for range rounds {
			for range updatesPerRound {
				wire = append(wire, out.seal(handshakeRecord, updateRequest)...)
				out.update()
			}
			wire = append(wire, out.seal(dataRecord, "x")...)
		}
		r.Peer(tcp).SendLastInBackground(append(wire, out.seal(alertRecord, closeNotify)...))
		var both sync.WaitGroup
		both.Go(func() {
			heard, err := io.ReadAll(n)
			assert.NoError(r, err)
			assert.Len(r, heard, rounds)
		})
		both.Go(func() {
			for range rounds {
				_, err := io.WriteString(n, "y")
				assert.NoError(r, err)
			}
		})
		go func() {
			both.Wait()
			assert.NoError(r, n.Close())
		}()
		got := map[string]int{}
		for records := bufio.NewReader(tcp); got[closeNotify] == 0; {
			got[in.open(records)]++
		}
		assert.Equal(r, map[string]int{"y": rounds, updateAnswer: rounds * updatesPerRound, closeNotify: 1}, got)
	})
}
