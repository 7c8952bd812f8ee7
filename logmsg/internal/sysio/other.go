//go:build !unix

package sysio

import (
	"io"
	"net"
	"os"
)

// StandardStream returns nil, since this system has no SIGPIPE to avoid.
func StandardStream(*os.File) (w io.Writer, descriptor int) { return nil, 0 }

// PeerClosed reports false, since on this system a read cannot be kept from waiting.
func PeerClosed(*net.TCPConn) bool { return false }
