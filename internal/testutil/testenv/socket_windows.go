package testenv

import "syscall"

// The errors that package net gives on this system. goace gives Linux's on every system.
const (
	NetReset   = syscall.WSAECONNRESET
	NetRefused = syscall.Errno(10061) // WSAECONNREFUSED
)

// SetOption sets a socket option whose value is an integer.
func SetOption(fd, level, option, value int) error {
	return syscall.SetsockoptInt(syscall.Handle(fd), level, option, value)
}

// Option returns the value of such an option.
func Option(fd, level, option int) (int, error) {
	return syscall.GetsockoptInt(syscall.Handle(fd), level, option)
}

// NetInUseText is part of package net's message for an address that is taken. The rest
// is in the language of the system.
const NetInUseText = "bind: "
