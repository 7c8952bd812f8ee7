package inetaddr

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
)

// A multiError has one text, and matches several errors. That lets a failure match both
// a sentinel of this package and the error that package net has for it.
type multiError struct {
	text    string
	matches []error
}

func (e *multiError) Error() string   { return e.text }
func (e *multiError) Unwrap() []error { return e.matches }

func withNetError(err, netErr error) error { return &multiError{err.Error(), []error{netErr, err}} }

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

func urlError(text string) error {
	err := malformed("%q is the scheme of a URL; give only host:port", schemeOf(text))
	return withNetError(err, &net.AddrError{Err: "URL in the place of host:port", Addr: text})
}

// withHostError adds package net's error for a mistake that is not in the port. Package
// net takes whatever stands before the port for a name, and fails to find it.
func withHostError(err error, text string) error {
	host, _, netErr := net.SplitHostPort(text)
	switch {
	case text == "":
		netErr = &net.AddrError{Err: "missing address"}
	case netErr == nil:
		netErr = noSuchHost(host)
	}
	return withNetError(err, netErr)
}

// withPortError adds package net's error for a port that is neither a valid number nor a
// known service.
func withPortError(err error, network, port string) error {
	if consistsOf(strings.TrimLeft(port, "+-"), digits) {
		return withNetError(err, &net.AddrError{Err: "invalid port", Addr: port})
	}
	return withNetError(err, &net.DNSError{Err: "unknown port", Name: network + "/" + port, IsNotFound: true})
}

func noSuchHost(name string) error {
	return &net.DNSError{Err: "no such host", Name: name, IsNotFound: true}
}

// withLookupError makes a lookup's failure match a [*net.DNSError] if it does not already.
func withLookupError(err error, name string) error {
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return err
	}
	timeout := errors.Is(err, context.DeadlineExceeded)
	return withNetError(err, &net.DNSError{Err: err.Error(), Name: name, UnwrapErr: err, IsTimeout: timeout, IsTemporary: timeout})
}
