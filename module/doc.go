// Package module provides the layers of a stream. It is the counterpart of
// ACE_Module, and of ACE_IO_Cntl_Msg for control requests.
//
// A [Module] is a name, an argument and two tasks: the reader handles messages
// that travel up a stream, and the writer those that travel down. Either may
// be left out, which passes messages through, or be a plain function. A module
// serves in one stream, once.
//
// Package frame has ready-made modules that cut a byte stream into messages.
package module
