//go:build !amd64 || !gc || purego

package callsite

// ReturnAddress returns 0 on this platform, so [Caller] walks the stack.
func ReturnAddress() uintptr { return 0 }
