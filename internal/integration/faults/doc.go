// Package faults holds only tests. They put stream connections, on every back
// end, through the faults that users of similar libraries have reported, through
// random scripts, through a soak, and up to their limits. Wherever a fault can
// arise on more than one data path, its test runs on each: blocks, borrowed messages,
// groups and sendfile. The type route says how.
//
// The random scripts have failures injected under them in a debug build. A
// failure prints its seed:
//
//	go test -tags goacedebug ./internal/integration/faults -run TestInjectedFaults -seeds 1000
//	go test -tags goacedebug ./internal/integration/faults -run TestInjectedFaults -seed 42
//
// The soak runs for the given time on each back end:
//
//	go test ./internal/integration/faults -v -run TestSoak -soak 10m -timeout 0
package faults
