package testenv

// Size returns the size of a test's load: full, or an eighth of it under the
// race detector or the goacedebug tag, which make each step that much slower.
func Size[N int | int64](full N) N {
	if instrumented {
		return full / 8
	}
	return full
}
