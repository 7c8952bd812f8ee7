//go:build gc && !purego

package callsite

// ReturnAddress returns where the function that calls it will return to, which
// it reads through the frame pointer.
func ReturnAddress() uintptr
