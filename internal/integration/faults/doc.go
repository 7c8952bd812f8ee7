// Package faults holds only tests. They put stream connections, on every back
// end, through the faults that users of similar libraries have reported, through
// random scripts, through a soak, and up to their limits. Wherever a fault can
// arise on more than one data path, its test runs on each: blocks, borrowed messages,
// groups and sendfile. The type route says how.
//
// A test gets a rig (rig_test.go), which extends that of package enginetest. Its
// handlers are made of functions (hooks_test.go), and its data is a sequence of
// random bytes that the receiver can check (sequence_test.go).
//
// A test calls t.Parallel only if it leaves the state of the process alone. One that
// counts file descriptors, goroutines, memory or CPU time, sends signals or injects
// faults must not. With -short, the loads are smaller, the poll back end is left out
// on Linux, and the tests that need a heavy load or real waiting are skipped.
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
