// Package neterr compares an error with the one that package net gives for the same event.
package neterr

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// AssertLike fails unless a caller who uses [errors.Is] and [errors.As] learns from ours
// all that theirs tells, and the same about a timeout.
func AssertLike(t testing.TB, theirs, ours error) {
	t.Helper()
	require.Error(t, theirs)
	require.Error(t, ours)
	assert.Subset(t, facts(ours), facts(theirs), "theirs: %v\nours: %v", theirs, ours)
}

func facts(err error) (list []string) {
	add := func(format string, args ...any) { list = append(list, fmt.Sprintf(format, args...)) }
	if e, ok := errors.AsType[*net.OpError](err); ok {
		add("OpError %s %s from %v to %v, timeout %t", e.Op, e.Net, e.Source, e.Addr, e.Timeout())
	}
	if e, ok := errors.AsType[*net.DNSError](err); ok {
		add("DNSError for %s, not found %t, timeout %t", e.Name, e.IsNotFound, e.IsTimeout)
	}
	if e, ok := errors.AsType[syscall.Errno](err); ok {
		add("errno %d", translate(e))
	}
	e, ok := errors.AsType[net.Error](err)
	add("timeout %t", ok && e.Timeout())
	for _, target := range []any{
		new(*os.SyscallError), new(*net.AddrError), new(net.UnknownNetworkError), new(*tls.CertificateVerificationError),
	} {
		if errors.As(err, target) {
			add("%T", target)
		}
	}
	for _, target := range []error{
		os.ErrDeadlineExceeded, context.DeadlineExceeded, context.Canceled, net.ErrClosed, net.ErrWriteToConnected,
	} {
		if errors.Is(err, target) {
			add("is %v", target)
		}
	}
	return list
}
