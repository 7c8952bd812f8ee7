// Package svctest runs a [svc.Handler] in a test, with no socket and in virtual time.
//
// An [Engine] has one event loop, and [Engine.Connect] gives a handler a connection on it.
// The test plays the other end through the [Peer]: it sends input, looks at the output,
// stops reading, half-closes or resets. The connection is package svc's own, so framing,
// congestion, pausing, timeouts, groups and closing work as they do in a server. Only the
// socket and the clock are simulated, in the same way on every system.
//
// # Order and time
//
// The loop runs on the test's goroutine, inside the methods of Engine and Peer, until it has
// nothing left to do. So when [Peer.Send] returns, the handler has had whatever it could take,
// and the same test makes the same callbacks in the same order every time. One goroutine at
// a time may use an engine and its peers, and a callback may not. Engines share nothing, so
// tests may run in parallel.
//
// Time passes only in [Engine.Advance]. That drives the limits of [svc.ConnConfig],
// BufferDelay, [svc.Conn.Schedule] and [svc.Loop.AfterFunc]. Package time, contexts and the
// deadlines of a [svc.NetConn] keep real time.
//
// # Goroutines
//
// [svc.Workers], [svc.Conn.SendFile], a NetConn and the handler's own goroutines work, but
// they run when Go schedules them, and only [Engine.Wait] and [Peer.Receive] wait for them.
// Call one of those before checking a result or advancing the time. The test's goroutine must
// not make a call that waits for the loop, such as [svc.Conn.SendWait] or
// [svc.Engine.Shutdown], since nothing runs the loop meanwhile.
//
// # The socket
//
// It is TCP with no delay and no send buffer: bytes reach the peer as they are written, and
// while the peer is stalled they stay in the connection's queue. A reset is reported as
// [syscall.ECONNRESET] on every system.
//
// # What is not supported
//
// There is no TLS and there are no descriptors. [svc.Conn.StartTLS], [svc.Conn.Control],
// [svc.Loop.RegisterFD] and [svc.Service.Adopt] fail with an error that matches
// [errors.ErrUnsupported]. Packages acceptor, connector and dgram need the last two, and open
// a real socket before they find that out: give a relay two peers in their place.
//
// As in net/http/httptest, a mistake in the test itself is a panic that names it. So is a
// handler that never lets the loop rest, or that sends 256 MiB which the test does not
// collect. A handler's own panic resets its connection as usual, and is in [Peer.Cause].
package svctest
