package svc_test

import (
	"crypto/tls"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
)

// drain begins a shutdown, and waits until every loop has passed it on.
func (r *rig) drain() {
	r.Helper()
	r.Engine.Drain()
	for range 5 {
		for _, l := range r.Engine.Loops() {
			ran := make(chan struct{})
			require.NoError(r, l.Post(func() { close(ran) }))
			wait.For(r, ran)
		}
	}
}

func (r *rig) awaitConnections(n int64) {
	r.Helper()
	wait.Until(r, func() bool { return r.Engine.Stats().Connections == n })
}

func TestShutdownAnswersAClientThatHasYetToSend(t *testing.T) {
	each(t, func(r *rig) {
		p := r.Dial(r.listen(acceptor.Config{FirstRead: true}, enginetest.Echo{}))
		r.awaitConnections(1)
		r.drain()
		p.Send("request")
		p.ExpectLast("request")
		assert.NoError(r, r.Engine.Wait(wait.Context(r)))
	})
}

func TestShutdownAnswersAClientThatIsInItsHandshake(t *testing.T) {
	eachTLS(t, func(r *rig) {
		p := r.Peer(enginetest.Dial(r, r.listen(acceptor.Config{}, enginetest.Echo{})))
		client := r.ClientTLS.Clone()
		client.VerifyConnection = func(tls.ConnectionState) error {
			r.drain()
			return nil
		}
		p.StartTLS(client)
		r.drain() // so that the request comes after the connection has opened
		p.Send("request")
		p.ExpectLast("request")
		assert.NoError(r, r.Engine.Wait(wait.Context(r)))
	})
}

func TestShutdownGivesUpOnSilentClientsAfterItsGrace(t *testing.T) {
	testenv.SkipIfShort(t, "the grace lasts a second")
	eachTLS(t, func(r *rig) {
		addr := r.listen(acceptor.Config{}, enginetest.Echo{})
		neverOpens, opensLate := r.Peer(enginetest.Dial(r, addr)), r.Peer(enginetest.Dial(r, addr))
		r.awaitConnections(2)
		r.drain()
		opensLate.StartTLS(r.ClientTLS)
		require.NoError(r, r.Engine.Wait(wait.Context(r)))
		opensLate.ExpectLast("")
		_, err := neverOpens.Read(make([]byte, 1))
		assert.ErrorIs(r, err, io.EOF)
	})
}
