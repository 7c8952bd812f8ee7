package inetaddr_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
)

var (
	_ inetaddr.Resolver        = (*net.Resolver)(nil)
	_ inetaddr.ReverseResolver = (*net.Resolver)(nil)
)

// stubResolver gives one answer to every question, and records the questions.
type stubResolver struct {
	answer []string
	err    error
	asked  []string
}

func (r *stubResolver) LookupAddr(_ context.Context, ip string) ([]string, error) {
	r.asked = append(r.asked, ip)
	return r.answer, r.err
}

func (r *stubResolver) LookupNetIP(_ context.Context, _, host string) (ips []netip.Addr, err error) {
	r.asked = append(r.asked, host)
	for _, text := range r.answer {
		ip, _ := netip.ParseAddr(text) // bad text stands for an invalid address
		ips = append(ips, ip)
	}
	return ips, r.err
}

func TestResolveKeepsOrderAndDropsRepeats(t *testing.T) {
	r := &stubResolver{answer: []string{"fe80::1%eth0", "192.0.2.1", "invalid", "::ffff:192.0.2.1", "::1"}}
	addrs, err := inetaddr.Resolve(t.Context(), r, "example.com.:ssh")
	require.NoError(t, err)
	assert.Equal(t, "[[fe80::1%eth0]:22 192.0.2.1:22 [::1]:22]", fmt.Sprint(addrs))
	assert.Equal(t, []string{"example.com."}, r.asked)
}

// ACE gives a mapped address, which it then takes for remote, if the port is a number (A3).
func TestLocalhostResolvesToIPv4Form(t *testing.T) {
	for _, text := range []string{"localhost:80", "localhost:http"} {
		addrs, err := inetaddr.Resolve(t.Context(), &stubResolver{answer: []string{"::ffff:127.0.0.1"}}, text)
		require.NoError(t, err)
		require.Equal(t, []inetaddr.Addr{inetaddr.MustParse("127.0.0.1:80")}, addrs)
		assert.True(t, addrs[0].IsLoopback())
	}
}

func TestOnlyWellFormedNamesReachTheResolver(t *testing.T) {
	r := &stubResolver{}
	for text := range malformedCauses {
		_, err := inetaddr.Resolve(t.Context(), r, text)
		assert.ErrorIs(t, err, inetaddr.ErrMalformed, text)
	}
	for text, want := range canonicalForms {
		addrs, err := inetaddr.Resolve(t.Context(), r, text)
		require.NoError(t, err)
		assert.Equal(t, []inetaddr.Addr{inetaddr.MustParse(want)}, addrs)
	}
	_, err := inetaddr.MustParse(":80").Names(t.Context(), r)
	assert.ErrorIs(t, err, inetaddr.ErrNotFound)
	assert.Empty(t, r.asked)
}

func TestLookupFailures(t *testing.T) {
	for failure, notFound := range map[error]bool{
		nil: true, &net.DNSError{IsNotFound: true}: true, &net.DNSError{IsTimeout: true}: false,
	} {
		r := &stubResolver{err: failure}
		_, forward := inetaddr.Resolve(t.Context(), r, "host:1")
		_, reverse := inetaddr.MustParse("192.0.2.1:1").Names(t.Context(), r)
		assert.ErrorContains(t, forward, `"host:1"`)
		assert.ErrorContains(t, reverse, `"192.0.2.1:1"`)
		for _, err := range []error{forward, reverse} {
			assert.Equal(t, notFound, errors.Is(err, inetaddr.ErrNotFound), err)
			assert.Equal(t, failure != nil, errors.Is(err, failure), err)
		}
	}
	_, err := inetaddr.Resolve(t.Context(), &stubResolver{answer: []string{"invalid"}}, "host:1")
	assert.ErrorIs(t, err, inetaddr.ErrNotFound)
}

type silentResolver struct{}

func (silentResolver) LookupNetIP(ctx context.Context, _, _ string) ([]netip.Addr, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestResolveEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		_, err := inetaddr.Resolve(ctx, silentResolver{}, "host:1")
		assert.ErrorIs(t, err, context.DeadlineExceeded)

		r := &stubResolver{}
		_, err = inetaddr.Resolve(ctx, r, "host:1")
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Empty(t, r.asked)
	})
}

func TestNilMeansTheDefaultResolver(t *testing.T) {
	defer func(r *net.Resolver) { net.DefaultResolver = r }(net.DefaultResolver)
	net.DefaultResolver = &net.Resolver{
		PreferGo: true,
		Dial:     func(context.Context, string, string) (net.Conn, error) { return nil, errors.New("unplugged") },
	}
	_, err := inetaddr.Resolve(t.Context(), nil, "host.invalid.:1")
	assert.ErrorContains(t, err, "unplugged")
	_, err = inetaddr.MustParse("198.51.100.77:1").Names(t.Context(), nil)
	assert.ErrorContains(t, err, "unplugged")
}

func TestNamesAsksForTheBareAddress(t *testing.T) {
	r := &stubResolver{answer: []string{"a.example.", "b.example."}}
	for _, text := range []string{"[fe80::1%eth0]:80", "[::ffff:192.0.2.1]:80"} {
		names, err := inetaddr.MustParse(text).Names(t.Context(), r)
		require.NoError(t, err)
		assert.Equal(t, r.answer, names)
	}
	assert.Equal(t, []string{"fe80::1", "192.0.2.1"}, r.asked)
}
