//go:build !linux

package leakcheck

func openDescriptors() []string { return nil }
