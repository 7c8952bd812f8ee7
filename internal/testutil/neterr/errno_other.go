//go:build !windows

package neterr

func translate(errno error) error { return errno }
