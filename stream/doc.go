// Package stream provides a stack of modules through which messages travel in
// both directions. It is the counterpart of ACE_Stream, ACE_Stream_Head and
// ACE_Stream_Tail.
//
//	    Put          Get, or Config.Head
//	     |               ^
//	  +--v---------------|--+
//	  |        head         |
//	  +--|---------------^--+
//	  | writer       reader |   the module pushed last
//	  +--|---------------^--+
//	  | writer       reader |   the module pushed first
//	  +--v---------------|--+
//	  |        tail         |
//	  +--|---------------^--+
//	     v               |
//	Config.Tail,       PutUp
//	or a linked stream
//
// A message runs through passive stages on its sender's goroutine, until it is
// queued at an active stage or at the head. A stream of passive stages has no
// goroutine. Every method may be called from any goroutine, and all but Wait,
// Shutdown and Control also from within a stage. Every put consumes its block,
// even when it fails.
//
// # On an event loop
//
// [Stream.ForcePutUp] and [Stream.ForcePut] neither wait nor drop: whatever they
// lead to, in either direction, is queued beyond the watermark if need be. The
// loop stops reading while Config.OnCongestion says so. Changing the stack and
// [Stream.Close] never wait either.
//
// # Suspending
//
// [Stream.Suspend] and [module.Module.Suspend] hold messages back, at passive stages
// too, until Resume. A stage that holds as much as its high watermark counts as a
// full queue, so a connection stops reading. Nothing is lost or reordered.
//
// # Changing a stream in use
//
// Modules may be added, replaced and removed while messages flow, and none is
// lost, reordered or handled by both an old module and its replacement. A module
// that is taken out gets no new message, finishes the ones that it has, and
// closes. If it is passive and idle, that happens before the call returns. A
// module serves once, so it cannot be moved or put back.
//
// A module has its place before its Open hooks run and its workers start, so the
// answer to what they send comes back through it. Messages that reach that place are
// held, up to each task's high watermark, until both tasks have opened. They then
// enter the module, or go on without it if it failed, and their errors go to
// Config.OnError. An Open hook therefore must not wait for a message, and must send
// with the context that it is given. Find, Top and Modules show a module, and other
// calls can name it, only once it has opened.
package stream
