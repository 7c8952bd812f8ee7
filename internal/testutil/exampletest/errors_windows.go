package exampletest

import (
	"errors"
	"syscall"

	"github.com/goace/goace/internal/sys/sock"
)

// AsOnLinux adds to an error of package net the number that Linux has for it.
func AsOnLinux(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errors.Join(err, sock.Translate(errno))
	}
	return err
}
