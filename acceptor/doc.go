// Package acceptor listens for connections and gives them to an engine. It is
// the counterpart of ACE_Acceptor, ACE_Asynch_Acceptor and ACE_Oneshot_Acceptor.
//
// [Listen] serves every connection with a handler, [ListenOnce] exactly one, and
// [ListenNet] returns a [net.Listener]. Each takes an [Address]: a TCP address,
// a [Unix] path or an [Inherited] socket. They may wait for the file system, and
// never for the network. Any goroutine may call any method, and only those that
// take a context, and [Listener.Accept], wait.
//
// An acceptor closes when its engine is told to stop.
package acceptor
