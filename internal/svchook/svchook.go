// Package svchook joins package svctest to package svc, which exports nothing for it.
package svchook

import "github.com/goace/goace/inetaddr"

// A Hook is embedded in an exported type, to which it adds no size and no exported method.
// It lets a package that may import this one call the methods of the unexported type T.
type Hook[T any] struct{}

func (Hook[T]) hooked() (zero T) { return zero }

// Of returns the zero T of the Hook that owner embeds.
func Of[T any](owner interface{ hooked() T }) T { return owner.hooked() }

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
