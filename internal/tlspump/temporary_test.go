package tlspump_test

import (
	"crypto/tls"
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/internal/tlspump"
	"github.com/goace/goace/msgblock"
)

const explanation = `TLS on the event loop relies on a tls.Conn carrying on after its transport's Read has
returned a net.Error whose Temporary is true, also in the middle of a record. crypto/tls does not promise
that, and this Go release no longer does it. Package tlspump needs another way to suspend a read.`

// wakes is an Owner that signals each Wake.
type wakes chan struct{}

func (w wakes) Wake() {
	select {
	case w <- struct{}{}:
	default:
	}
}

func (wakes) Addrs() (local, remote net.Addr) { return new(net.TCPAddr), new(net.TCPAddr) }

// connect returns both ends of a session whose handshake is over.
func connect(t *testing.T, version uint16) (client, server *tlspump.Pump) {
	serverTLS, clientTLS := enginetest.TLS(t)
	clientTLS.MaxVersion = version
	owner, limiter, done := make(wakes, 1), tlspump.NewLimiter(1), make(chan struct{})
	client, server = tlspump.New(owner, clientTLS, true), tlspump.New(owner, serverTLS, false)
	var handshakes sync.WaitGroup
	for _, p := range []*tlspump.Pump{client, server} {
		handshakes.Go(func() {
			defer owner.Wake()
			assert.NoError(t, p.Handshake(wait.Context(t), limiter))
		})
		t.Cleanup(p.Close)
	}
	go func() {
		handshakes.Wait()
		close(done)
	}()
	for finished := false; !finished; {
		select {
		case <-owner:
		case <-done:
			finished = true
		}
		server.Feed(client.Output())
		client.Feed(server.Output())
	}
	return client, server
}

func TestCryptoTLSCarriesOnAfterATemporaryError(t *testing.T) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		client, server := connect(t, version)
		require.NoError(t, client.Write([]byte("one, ")))
		require.NoError(t, client.Write([]byte("two")))
		records := client.Output()
		defer records.Release()

		var got []byte
		for _, next := range records.AppendTo(nil) { // every read runs dry, at every offset
			server.Feed(msgblock.Copy([]byte{next}))
			buf := make([]byte, 16)
			n, err := server.Read(buf)
			require.NoError(t, err, explanation)
			got = append(got, buf[:n]...)
		}
		require.Equal(t, "one, two", string(got), explanation)
	}
}
