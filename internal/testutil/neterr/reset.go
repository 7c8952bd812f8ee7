package neterr

import (
	"errors"
	"io"
	"net"
	"syscall"

	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/testenv"
)

// Reader reads from conn. Wine can give package net an end of file for a reset, which Reader
// turns back into [testenv.NetReset].
func Reader(conn net.Conn) io.Reader {
	if tcp, ok := conn.(*net.TCPConn); ok && testenv.OnWine() {
		return resetReader{tcp}
	}
	return conn
}

type resetReader struct{ conn *net.TCPConn }

func (r resetReader) Read(p []byte) (int, error) {
	n, err := r.conn.Read(p)
	if raw, rawErr := r.conn.SyscallConn(); rawErr == nil && errors.Is(err, io.EOF) {
		_ = raw.Control(func(fd uintptr) { // fails only if conn is closed
			if _, again := sock.Recv(int(fd), p); errors.Is(again, syscall.ECONNRESET) {
				err = testenv.NetReset
			}
		})
	}
	return n, err
}
