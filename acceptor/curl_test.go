//go:build unix

package acceptor_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestCurlTalksToNetHTTP(t *testing.T) {
	curl := exampletest.Tool(t, "curl")
	curl.Stdin = strings.Repeat("0123456789abcdef", 1<<16)
	secure, _ := enginetest.TLS(t)
	certFile, _ := exampletest.WritePEM(t, secure.Certificates[0])
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		for _, way := range []struct {
			scheme, want   string
			engine, server *tls.Config
		}{
			{scheme: "http", want: "HTTP/1.1 false"},
			{scheme: "https", want: "HTTP/1.1 false", engine: secure},
			{scheme: "https", want: "HTTP/2.0 true", server: secure.Clone()},
		} {
			l, addr := listenNet(t, engine, acceptor.Config{TLS: way.engine})
			server := &http.Server{TLSConfig: way.server, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body, err := io.ReadAll(r.Body)
				assert.NoError(t, err)
				_, _ = fmt.Fprintf(w, "%s %t %s", r.Proto, r.TLS != nil, body)
			})}
			ended := make(chan error, 1)
			go func() {
				if way.server != nil {
					ended <- server.ServeTLS(l, "", "")
				} else {
					ended <- server.Serve(l)
				}
			}()
			url := way.scheme + "://" + addr.String()
			r := curl.Run(t, "-q", "-sS", "--noproxy", "*", "--cacert", certFile, "--data-binary", "@-", url, url)
			assert.Zero(t, r.Status, r.Stderr)
			assert.True(t, r.Stdout == strings.Repeat(way.want+" "+curl.Stdin, 2), "want %s, got %.40s", way.want, r.Stdout)
			require.NoError(t, server.Close())
			assert.ErrorIs(t, wait.For(t, ended), http.ErrServerClosed)
		}
	})
}
