// Package wait has the ways in which tests wait for something to happen.
package wait

import (
	"context"
	"testing"
	"time"
)

// Limit is how long a test waits for an event before it fails.
const Limit = 60 * time.Second

// For returns the next value of ch, and fails the test after Limit.
func For[T any](t testing.TB, ch <-chan T) (v T) {
	t.Helper()
	timeout := time.NewTimer(Limit)
	defer timeout.Stop()
	select {
	case v = <-ch:
	case <-timeout.C:
		t.Fatalf("no %T came within %v", v, Limit)
	}
	return v
}

// Until polls for a state that no event announces, and fails the test after Limit.
func Until(t testing.TB, reached func() bool) {
	t.Helper()
	pause := 50 * time.Microsecond
	for start := time.Now(); !reached(); pause = min(2*pause, time.Millisecond) {
		if time.Since(start) > Limit {
			t.Fatalf("the condition did not hold within %v", Limit)
		}
		time.Sleep(pause)
	}
}

// Context returns a context that ends with the test or after Limit.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Limit)
	t.Cleanup(cancel)
	return ctx
}
