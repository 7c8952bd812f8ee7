//go:build unix

package testenv

import "syscall"

// The errors that package net gives on this system. goace gives Linux's on every system.
const (
	NetReset   = syscall.ECONNRESET
	NetRefused = syscall.ECONNREFUSED
)

// SetOption sets a socket option whose value is an integer.
func SetOption(fd, level, option, value int) error {
	return syscall.SetsockoptInt(fd, level, option, value)
}

// Option returns the value of such an option.
func Option(fd, level, option int) (int, error) { return syscall.GetsockoptInt(fd, level, option) }

// NetInUseText is part of package net's message for an address that is taken.
const NetInUseText = "address already in use"
