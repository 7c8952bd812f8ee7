package svc

import "github.com/goace/goace/msgblock"

// A transport is the part of a connection that differs between back ends. It is
// used on the loop, and reports through Conn's received, receivedEOF, readFailed,
// wrote and writeFailed.
type transport interface {
	attach() error
	// write consumes b, and goes on writing it until it has reported the last byte.
	// If it gives up before that, it clears Conn.writing.
	write(b *msgblock.Block)
	// awaitRoom is like a write of nothing that lasts until the socket is writable, or
	// may be. It then clears Conn.writing and advances the connection.
	awaitRoom()
	// watch asks for the events that Conn.reading and the write call for. It need
	// not stop input until some comes that is not wanted.
	watch()
	// stop ends I/O. If Conn.writing is still set afterwards, the transport
	// schedules the connection when it has cleared it.
	stop()
	// retainFD keeps Conn.fd valid although the loop's core is about to be closed.
	retainFD()
	close(fd int)
}
