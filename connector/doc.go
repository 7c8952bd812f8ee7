// Package connector makes connections and gives them to an engine. It is the
// counterpart of ACE_Connector and ACE_SOCK_Connector.
//
// [Connector.Connect] waits, [Connector.Begin] works in the background, and
// [Connector.Maintain] connects again whenever the connection is lost.
// [Connector.DialContext] serves code that wants a [net.Conn]. [Connector.On] chooses the
// loop, so that the two connections of a relay can share one.
//
// They take a network and an address as [net.Dial] does: "tcp", "tcp4" or "tcp6" with
// one of package inetaddr's forms, or "unix" with a path or an abstract name. An address
// such as ":80" is this machine, and a name without a port is an error.
//
// A host name is resolved on a goroutine of its own. Its addresses are tried in turn,
// alternating between IPv4 and IPv6. The next starts when the last has failed or has not
// answered within [Config.Stagger], and the first to connect is used (Happy Eyeballs,
// RFC 8305). At most eight are in progress: a ninth replaces the oldest.
//
// An attempt ends when the handler has opened, which with TLS is after the handshake.
// Its error tells three kinds of failure apart:
//
//	the caller's time ran out   context.DeadlineExceeded
//	the kernel gave up          syscall.ETIMEDOUT
//	nobody listens              syscall.ECONNREFUSED
//
// Under [errors.Is] and [errors.As] it also matches what [net.Dialer] gives for the same
// event, or after a failed handshake what crypto/tls gives.
//
// Any goroutine may call any method. Those that wait are not for a loop, and each has a
// form that is:
//
//	Connect, DialContext   Begin
//	Attempt.Wait           Begin's done
//	Adopt                  BeginAdopt
//	Maintain               BeginMaintain
package connector
