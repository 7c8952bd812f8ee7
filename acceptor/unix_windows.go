package acceptor

import "syscall"

// probeNetwork is how isStale connects. Windows' Unix sockets have only streams.
const probeNetwork = "unix"

const probeRefused = syscall.Errno(10061) // WSAECONNREFUSED, as package net gives it
