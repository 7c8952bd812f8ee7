// Package svc serves stream connections on a group of event loops. It is the
// counterpart of ACE_Svc_Handler, ACE_Buffered_Svc_Handler, ACE_SOCK_Stream and
// ACE_SSL_SOCK_Stream. One [Handler] runs unchanged on io_uring, epoll or poll,
// with or without TLS.
//
// [Start] an [Engine], and give it connections with package acceptor or connector.
// [StartOn] makes one on a reactor or proactor of your own.
//
// # Loops
//
// A connection belongs to one loop. Its callbacks run there, never overlapping or
// nested, and must not block: hand slow work to [Workers]. The methods of [Conn]
// may be called from any goroutine, and only those that take a context wait.
//
// In one round of its loop, a connection is given about 64 KiB of input, and at most
// 8,192 messages. So a peer that floods delays its neighbours by no more than that.
//
// # Calls that wait for a loop
//
// A callback must not make these calls. With [StartOn], nor must the goroutine that runs
// the loop, between rounds. Each has a form that returns at once:
//
//	Engine.Shutdown, Wait           Engine.Drain or Close, and Done
//	Conn.SendWait                   Conn.Send, and HandleDrain
//	Group.PublishWait               Group.Publish
//	Workers.Shutdown, Wait          Workers.Close
//	NetConn.Read, Write             a Handler
//	acceptor: Listener.Accept       Listen
//	connector: Connect, Wait        Connector.Begin
//
// Packages acceptor, connector and dgram name the forms for their other waiting calls.
//
// # Messages and blocks
//
// A [MessageHandler] borrows each message for the length of a call, and answers
// through a [Writer]. That is the fastest way, and the first choice. A [Group] sends
// one message to many connections.
//
// To keep, queue or forward input without a copy, define HandleInput instead. It
// owns its block, and may keep it as long as it likes. Every Send of [Conn] consumes
// its block, even when it fails, so a handler may end with "return c.Send(b)".
//
// Bytes leave in the order in which they were accepted, and those of one call stay
// together.
//
// # Backpressure
//
// When the bytes queued for a peer reach [ConnConfig.HighWater], the connection
// is congested, and its input waits. At LowWater it goes on, after HandleDrain.
// Producers other than the connection's own input use [Conn.SendWait],
// [Conn.Forward], a [Group] or [Conn.Congested]; else Send fails at
// [ConnConfig.SendLimit].
//
// # Ending
//
// The peer's end of file comes after all its data. By default the connection then
// sends what is queued and closes. An error from a callback closes it in the
// same way, and a panic aborts it. Neither disturbs any other connection.
// HandleClose is always the last callback, and comes once.
//
// A TCP peer's reset ends the output at once. Input that came before it is still
// delivered, unless the handler takes none for [ConnConfig.Linger], and
// HandleClose follows with the error and without HandleEOF. On Linux, a failed
// write to a Unix socket acts likewise, and the socket refuses further input. Windows
// drops the input that a socket still holds when the reset arrives.
package svc
