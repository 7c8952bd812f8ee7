// Package connector makes connections and gives them to an engine. It is the
// counterpart of ACE_Connector and ACE_SOCK_Connector.
//
// [Connector.Connect] waits, [Connector.Begin] works in the background, and
// [Connector.Maintain] connects again whenever the connection is lost.
// [Connector.DialContext] serves code that wants a [net.Conn].
//
// They take a network and an address as [net.Dial] does: "tcp", "tcp4" or "tcp6"
// with one of package inetaddr's forms, or "unix" with a path. A host name is
// resolved off the loops. Its addresses are tried in turn, alternating between
// the families, each as soon as the last has failed or has had
// [Config.Stagger] to itself; the first to answer wins (RFC 8305). A ninth
// address takes the place of the oldest that has not answered.
//
// An attempt ends when the handler has opened, which with TLS is after the
// handshake. Its error tells three kinds of failure apart:
//
//	the caller's time ran out   context.DeadlineExceeded
//	the kernel gave up          syscall.ETIMEDOUT
//	nobody listens              syscall.ECONNREFUSED
//
// Any goroutine may call any method. A callback may call only those that do not wait.
package connector
