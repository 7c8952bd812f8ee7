// Package monitor shows a running server over HTTP: as metrics for Prometheus, and as one
// page with the loops, recent traffic and the connections that hold the most memory.
//
// A [Handler] only reads counters, and never waits for a loop. It therefore answers while a
// callback blocks one, and shows which. To rely on that, serve it from a listener of package
// net, and not from one of [acceptor.ListenNet].
//
// It has no authentication, and the page shows peers' addresses. Serve it on loopback or a
// private network, or behind a check of your own.
package monitor
