//go:build !windows

package acceptor

import (
	"os"
	"syscall"

	"github.com/goace/goace/internal/sys/sock"
)

// probeNetwork is how isStale connects. A datagram socket gets ECONNREFUSED only if no socket
// is bound. A live stream listener gives a different error, and sees no connection.
const probeNetwork = "unixgram"

const probeRefused = syscall.ECONNREFUSED

// tryLock needs no release, as closing dir ends the lock.
func tryLock(dir *os.File) (release func(), ok bool) { return func() {}, sock.TryLock(int(dir.Fd())) }
