// Package acceptor listens for connections and gives them to an engine. It is
// the counterpart of ACE_Acceptor, ACE_Asynch_Acceptor and ACE_Oneshot_Acceptor.
//
// [Listen] serves every connection with a handler, [ListenOnce] exactly one, and
// [ListenNet] returns a [net.Listener]. Each takes an [Address]: a TCP address,
// a [Unix] path or an [Inherited] socket. They may wait for the file system, and
// never for the network. [Acceptor.AcceptOnce] gives one connection at a time to
// a handler of your choice.
//
// Behind a load balancer that speaks HAProxy's PROXY protocol, set [Config.Proxy], and
// every form sees the real client's address.
//
// Any goroutine may call any method. Three wait, and so are not for a loop:
//
//	Acceptor.Shutdown   use Close and Done
//	Oneshot.Wait        use AfterDone
//	Listener.Accept     use Listen with a handler
//
// An acceptor closes when its engine is told to stop.
package acceptor
