// Package svchook holds what packages svc and svctest share, so that svc need not export it.
package svchook

import "github.com/goace/goace/inetaddr"

// A Socket is what a connection asks of its socket besides its transport's reads and
// writes. The methods are those of package sock, and none waits. Any goroutine may call
// LocalAddr and SendRoom.
type Socket interface {
	Recv(p []byte) (int, error)
	Ready() (readable, writable bool)
	SendRoom() int
	Unacknowledged() (n int, known bool)
	Connected() bool
	LocalAddr() inetaddr.Addr
	ShutdownWrite() error
	ResetOnClose()
}

// A SimulatedSocket is a TCP socket that has no descriptor. Any goroutine may call Send.
type SimulatedSocket interface {
	Socket
	Send(p []byte) (int, error)
	Close()
}
