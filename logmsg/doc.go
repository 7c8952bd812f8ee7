// Package logmsg logs with ACE's priorities, masks, directives and call
// tracing, as text or JSON. It is the counterpart of ACE_Log_Msg and ACE_Trace.
//
// [New] makes a [Logger] from a [Config]; [Setup] makes one by name from the few
// [Settings] that package logconf reads from a file. A Logger is a
// [log/slog.Handler], and any slog handler can be a [Sink].
//
// There are two ways to format. Go's way is [Logger.Info] with attributes and
// [Logger.Infof] with fmt's verbs. ACE's way, for ported code, is
// [Logger.LogACE]; its directives also serve as a line prefix in a [Format].
//
// What ACE keeps for each thread (name, mask and trace depth) belongs to a child
// logger: make one for each worker with [Logger.Child], and carry it with
// [NewContext].
//
// Any goroutine may call any function or method. A logging call returns when
// every sink has taken the record, so wrap a slow sink in [Background] before
// logging from an event loop.
package logmsg
