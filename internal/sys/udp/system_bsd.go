//go:build darwin || freebsd

package udp

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	reusePortBalances         = false
	dualStackTakesIPv4Options = false
	// Package unix would add a byte to an empty datagram that has ancillary data.
	sendsEmptyWithControl = false
)

func (s *Socket) reportIPv4Destinations() error {
	return s.set(
		option{true, "IP_RECVDSTADDR", unix.IPPROTO_IP, unix.IP_RECVDSTADDR, 1},
		option{true, "IP_RECVIF", unix.IPPROTO_IP, unix.IP_RECVIF, 1})
}

func (m *message) parseSystemControl(level, kind int32, data []byte) {
	switch {
	case level == unix.IPPROTO_IP && kind == unix.IP_RECVDSTADDR:
		if addr, ok := decode[[4]byte](data); ok {
			m.setDestination(netip.AddrFrom4(addr))
		}
	case level == unix.IPPROTO_IP && kind == unix.IP_RECVIF:
		// A sockaddr_dl begins with its length and family, then the index.
		if start, ok := decode[[2]uint16](data); ok {
			m.header.Interface = int(start[1])
		}
	case level == unix.IPPROTO_IP && kind == unix.IP_RECVTOS:
		m.header.TrafficClass, _ = decode[uint8](data)
	case level == unix.SOL_SOCKET && kind == unix.SCM_TIMESTAMP:
		if t, ok := decode[unix.Timeval](data); ok {
			m.header.Timestamp = t.Nano()
		}
	}
}

// setReportOptions asks for timestamps if they are wanted, and refuses the reports that
// these systems cannot give.
func (s *Socket) setReportOptions() error {
	o := &s.options
	switch {
	case o.ReportDrops:
		return fmt.Errorf("ReportDrops: %w", errors.ErrUnsupported)
	case o.ReportTrafficClass && s.dualStack() && s.boundToAny && !s.peer.IP().IsValid():
		return fmt.Errorf("ReportTrafficClass on a dual-stack socket: %w", errors.ErrUnsupported)
	}
	return s.set(option{o.ReportTimestamp, "SO_TIMESTAMP", unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1})
}

// CheckRoute returns an error if the kernel might ignore what route requires.
func (s *Socket) CheckRoute(route *Route) error {
	switch {
	case !s.destination(route).Is4():
		return nil
	case route.InterfaceRequired:
		return fmt.Errorf("UseInterface for IPv4: %w", errors.ErrUnsupported)
	case route.HasTrafficClass && (s.ipv6 || !sendsTOSAsControl):
		return fmt.Errorf("UseTrafficClass for IPv4 on this socket: %w", errors.ErrUnsupported)
	}
	return nil
}

type (
	receiveVectors struct{}
	sendVectors    struct{}
)

// impliedSource leaves the choice to the kernel.
func (s *Socket) impliedSource(*Route) netip.Addr { return netip.Addr{} }

func (s *Socket) readMessages(in *readBuffer, _ int) (int, error) { return s.readOne(in) }

func (s *Socket) sendSome(o *Batch, start int) (int, error) {
	return s.sendOne(o.data[start], &o.routes[start])
}
