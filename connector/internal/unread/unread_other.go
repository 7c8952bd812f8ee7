//go:build !linux

package unread

// Any is false where the kernel is not asked.
func Any(int) bool { return false }
