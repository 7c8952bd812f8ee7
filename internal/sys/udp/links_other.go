//go:build !linux

package udp

import (
	"errors"
	"net/netip"
)

// These are stubs. The file for Linux documents them.

type LinkWatch struct{}

func WatchLinks() (*LinkWatch, error) { return nil, errors.ErrUnsupported }

func (*LinkWatch) Wait() bool           { return false }
func (*LinkWatch) Changes() LinkChanges { return LinkChanges{} }
func (*LinkWatch) Close()               {}

func (*Socket) Sees(Interface) bool                       { return true }
func (*Socket) SetZone(int, []netip.Prefix) (bool, error) { return false, nil }
