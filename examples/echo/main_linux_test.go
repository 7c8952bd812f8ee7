package main

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/netns"
)

func TestDefaultAddressAndEngine(t *testing.T) {
	t.Parallel()
	netns.Run(t, func(t *testing.T) {
		p := exampletest.Self(t).Start(t)
		p.Await(`^listening on 127\.0\.0\.1:27015, engine (uring|epoll)\n$`)
		p.Stop()
	})
}

func TestOutOfDescriptorsKeepsServing(t *testing.T) {
	eachServer(t, nil, func(t *testing.T, server *exampletest.Server) {
		first := enginetest.Dial(t, server.Addr)
		enginetest.RoundTrip(t, first, "hello")
		limit := uint64(server.Descriptors() + 4)
		require.NoError(t, unix.Prlimit(server.Pid(), unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: limit, Max: limit}, nil))
		var crowd []net.Conn
		for range 12 {
			crowd = append(crowd, enginetest.Dial(t, server.Addr))
		}
		server.Await("too many open files")
		server.AssertIdle()
		enginetest.RoundTrip(t, first, "still served")
		for _, conn := range crowd {
			enginetest.RoundTrip(t, conn, "in turn")
			require.NoError(t, conn.Close())
		}
		assert.Equal(t, 1, strings.Count(server.Stop().Stderr, "\n"))
	})
}

func TestTLSServesOpenSSL(t *testing.T) {
	secure, _ := enginetest.TLS(t)
	cert, key := exampletest.WritePEM(t, secure.Certificates[0])
	openssl := exampletest.Tool(t, "openssl")
	openssl.Stdin = "through openssl\n"
	eachServer(t, []string{"-cert", cert, "-key", key}, func(t *testing.T, server *exampletest.Server) {
		var clients []*exampletest.Process
		for _, minor := range []int{2, 3} {
			p := openssl.Start(t, "s_client", "-connect", server.Addr.String(), fmt.Sprint("-tls1_", minor), "-brief", "-ign_eof",
				"-CAfile", cert, "-verify_return_error", "-verify_hostname", "server.test")
			p.Await(fmt.Sprint(`TLSv1\.`, minor))
			p.Await("^" + openssl.Stdin)
			clients = append(clients, p)
		}
		server.Stop()
		for _, p := range clients {
			assert.Zero(t, p.Wait().Status, "it must see close_notify")
		}
	})
}
