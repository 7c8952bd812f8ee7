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
	if errors.Is(err, io.EOF) && HidesReset(r.conn) {
		err = testenv.NetReset
	}
	return n, err
}

// HidesReset reports whether the end of file that conn has given stands for a reset. That
// happens only under Wine.
func HidesReset(conn *net.TCPConn) (reset bool) {
	if !testenv.OnWine() {
		return false
	}
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { // fails only if conn is closed
			_, again := sock.Recv(int(fd), make([]byte, 1))
			reset = errors.Is(again, syscall.ECONNRESET)
		})
	}
	return reset
}
