// Package websocket serves and dials WebSocket connections (RFC 6455) on an [svc.Engine],
// with permessage-deflate (RFC 7692).
//
// HTTP is left to net/http: an ordinary handler calls [Upgrader.Upgrade], on any listener,
// with or without TLS. The connection then lives on one of the engine's loops, and has no
// goroutine and no buffer while it is idle. A [Dialer] makes the client's end.
//
// A [Handler] borrows each message, and answers through a [Writer]. Any goroutine may send
// through the [Conn], and a [Group] sends to a whole room. Backpressure is that of package
// svc: a peer that does not read its output is not read from either.
//
// # Checks
//
// A peer that breaks the protocol gets the replies so far, a close frame with the code for its
// fault, and end of file. The handler gets the cause when the peer has left, or after
// [Config.CloseTimeout]. Text is checked as it arrives, and compressed text once it has been
// inflated. A length above [Config.MaxMessage] is refused before its bytes come, and
// inflating stops at that limit.
//
// # Ending
//
// Either end sends a close frame, the other answers, and the server closes the socket.
// [Conn.Close] begins that, as does a callback's error, and the engine's shutdown with
// [GoingAway]. Messages that arrive afterwards are dropped.
package websocket
