//go:build darwin || freebsd || windows

package udp

import "net/netip"

const bufferFactor = 1

type sourceCache struct{}

// forceBuffer has nothing to do: no privilege lifts these systems' limit.
func forceBuffer(_, _, _ int) {}

// receiveOnlyJoinedGroups has nothing to do: that is how these systems behave.
func (s *Socket) receiveOnlyJoinedGroups() error { return nil }

func supportsGSO(int) bool { return false }

func enableGRO(int) {}

// Drops returns 0: these systems do not count drops by socket.
func (s *Socket) Drops() uint64 { return 0 }

// DefaultInterface returns 0, which leaves the choice to the kernel.
func DefaultInterface(netip.Addr) int { return 0 }
