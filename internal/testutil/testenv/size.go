package testenv

import "testing"

// Size returns the size of a test's load: full, or an eighth of it under the
// race detector, the goacedebug tag or Wine, which make each step that much slower,
// and with -short. Call it from a test, as flags are not parsed before.
func Size[N int | int64](full N) N {
	if instrumented || OnWine() || testing.Short() {
		return full / 8
	}
	return full
}

// SkipIfShort skips a test under -short. The reason says why it cannot be made quick.
func SkipIfShort(t testing.TB, reason string) {
	t.Helper()
	if testing.Short() {
		t.Skip("skipped with -short: " + reason)
	}
}
