//go:build !windows

package acceptor

import "syscall"

// probeNetwork is how isStale connects. A datagram socket gets ECONNREFUSED only if no socket
// is bound. A live stream listener gives a different error, and sees no connection.
const probeNetwork = "unixgram"

const probeRefused = syscall.ECONNREFUSED
