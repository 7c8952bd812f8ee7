//go:build !goacedebug

package inject

import "syscall"

// Enabled reports whether this build can inject faults.
const Enabled = false

// Install does nothing in this build.
func Install(Injector) (remove func()) { return func() {} }

// Next lets every transfer through.
func Next(_ int, _ Direction, n int) (limit int, errno syscall.Errno) { return n, 0 }

// Imitate does nothing in this build.
func Imitate(Quirk) (remove func()) { return func() {} }

// Imitates reports false.
func Imitates(Quirk) bool { return false }
