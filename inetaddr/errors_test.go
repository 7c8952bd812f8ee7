package inetaddr_test

import (
	"context"
	"errors"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
)

func TestURLIsRefusedForItsScheme(t *testing.T) {
	for text, scheme := range map[string]string{
		"tcp://127.0.0.1:80": "tcp://", "https://example.com": "https://", "quic://[::1]:443": "quic://",
		"postgres://u:p@db/x": "postgres://", "jdbc:mysql://db:3306": "jdbc:mysql://", "unix:///run/s": "unix://",
		"unix:/run/s": "unix:", "unix:@name": "unix:", "UDP:host:53": "UDP:",
	} {
		r := &stubResolver{}
		_, parsed := inetaddr.Parse(text)
		_, resolved := inetaddr.Resolve(t.Context(), r, text)
		_, forUDP := inetaddr.ResolveNetwork(t.Context(), r, "udp", text)
		for _, err := range []error{parsed, resolved, forUDP} {
			assert.ErrorIs(t, err, inetaddr.ErrMalformed)
			assert.ErrorContains(t, err, strconv.Quote(scheme)+" is the scheme")
			assert.ErrorAs(t, err, new(*net.AddrError))
		}
		assert.Empty(t, r.asked)
	}
	_, err := inetaddr.Parse("tcp:80")
	assert.ErrorIs(t, err, inetaddr.ErrHostName, "a host may be named like a network")
}

func TestResolveNetworkTakesABareNameForAHost(t *testing.T) {
	for _, text := range []string{"redis", "WWW", "domain", "localhost"} {
		for _, network := range []string{"tcp", "udp"} {
			_, err := inetaddr.ResolveNetwork(t.Context(), &stubResolver{}, network, text)
			assert.ErrorIs(t, err, inetaddr.ErrMalformed)
			assert.ErrorContains(t, err, "missing port; write "+text+":port for a host, or :"+text+" for")
		}
	}
}

func TestServiceNamesBelongToTheirNetwork(t *testing.T) {
	r := &stubResolver{answer: []string{"192.0.2.1"}}
	for text, want := range map[string]string{"h:tftp": "192.0.2.1:69", "[::1]:NTP": "[::1]:123", ":domain": ":53", "53": "0.0.0.0:53"} {
		addrs, err := inetaddr.ResolveNetwork(t.Context(), r, "udp", text)
		require.NoError(t, err)
		assert.Equal(t, []inetaddr.Addr{inetaddr.MustParse(want)}, addrs)
	}
	_, err := inetaddr.Parse(":tftp")
	assert.ErrorIs(t, err, inetaddr.ErrUnknownService)
	assert.ErrorContains(t, err, "only for UDP, as port 69")
	_, err = inetaddr.ResolveNetwork(t.Context(), r, "udp", ":redis")
	assert.ErrorIs(t, err, inetaddr.ErrUnknownService)
	assert.ErrorContains(t, err, `unknown UDP service "redis", which exists only for TCP, as port 6379`)
	_, err = inetaddr.ResolveNetwork(t.Context(), r, "sctp", ":1")
	assert.ErrorAs(t, err, new(net.UnknownNetworkError))
}

func TestEveryFailedLookupIsADNSError(t *testing.T) {
	ended, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	for _, c := range []struct {
		ctx               context.Context
		resolver          *stubResolver
		notFound, timeout bool
	}{
		{t.Context(), &stubResolver{}, true, false},
		{t.Context(), &stubResolver{answer: []string{"invalid"}}, true, false},
		{t.Context(), &stubResolver{err: errors.New("broken")}, false, false},
		{ended, &stubResolver{}, false, true},
	} {
		_, err := inetaddr.Resolve(c.ctx, c.resolver, "host:1")
		var dns *net.DNSError
		require.ErrorAs(t, err, &dns)
		assert.Equal(t, []any{"host", c.notFound, c.timeout}, []any{dns.Name, dns.IsNotFound, dns.Timeout()})
		assert.Equal(t, 1, strings.Count(err.Error(), "host:1"))
	}
}
