package acceptor

import (
	"os"
	"syscall"

	"github.com/goace/goace/internal/sys/sock"
)

// probeNetwork is how isStale connects. Windows' Unix sockets have only streams.
const probeNetwork = "unix"

const probeRefused = syscall.Errno(10061) // WSAECONNREFUSED, as package net gives it

func tryLock(dir *os.File) (release func(), ok bool) { return sock.TryLockDirectory(int(dir.Fd())) }
