package dgram

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/sys/udp"
)

// Errors for [errors.Is]. ErrWouldBlock and ErrSendLimit are routine and are returned
// unwrapped. The others, like the system's errors and a context's, are wrapped in a
// [*net.OpError] that has the operation and the addresses. They also match what package
// net gives for the same event, such as [syscall.EMSGSIZE] for ErrTooLarge.
var (
	// ErrClosed means that the socket or server has been closed. It is [net.ErrClosed]
	// itself, so the other packages' errors for "closed" match it too.
	ErrClosed = net.ErrClosed
	// ErrWouldBlock is the error of a Try method where the other form would wait.
	ErrWouldBlock = udp.ErrWouldBlock
	// ErrTooLarge means that a datagram is longer than 65,507 bytes for IPv4 or
	// 65,527 for IPv6, or than the system will send.
	ErrTooLarge = udp.ErrTooLarge
	// ErrNoPeer means that there is no recipient, or that it lacks a port.
	ErrNoPeer = errors.New("no address and port to send to")
	// ErrConnected is the error for sending to anyone but a connected socket's peer.
	ErrConnected = errors.New("socket is connected to another peer")
	// ErrFamily means that an IPv4 address was given where IPv6 is needed, or the reverse.
	ErrFamily = udp.ErrFamily
	// ErrNoInterface means that the interface named does not exist, or that
	// none could be joined. ACE reports ENODEV.
	ErrNoInterface = udp.ErrNoInterface

	// ErrNotOpen is the error for using a [Multicast] before Open or Join.
	ErrNotOpen = errors.New("socket is not open yet")
	// ErrAlreadyOpen is the error for opening a [Multicast] twice.
	ErrAlreadyOpen = errors.New("socket is already open")
	// ErrNotMulticast means that a group is not a multicast address.
	ErrNotMulticast = errors.New("not a multicast address")
	// ErrBadSource means that a group's source is not a unicast address.
	ErrBadSource = errors.New("source is not a unicast address")
	// ErrPortMismatch means that a group's port is neither 0 nor the bound one.
	// ACE reports ENXIO.
	ErrPortMismatch = errors.New("port differs from the bound one")
	// ErrGroupMismatch means that, with [MulticastConfig.BindGroup], a group is
	// not the bound one. ACE reports ENXIO.
	ErrGroupMismatch = errors.New("group differs from the bound one")
	// ErrAlreadyJoined is the error for repeating a join, and for joining one
	// group on one interface both with and without a source.
	ErrAlreadyJoined = udp.ErrAlreadyJoined
	// ErrNotJoined is the error for leaving what was not joined.
	ErrNotJoined = errors.New("group is not joined")
	// ErrMembershipLimit means that the kernel allows the socket no more groups,
	// or the group no more sources. Linux's defaults for IPv4 are 20 and 10, in
	// net.ipv4.igmp_max_memberships and net.ipv4.igmp_max_msf.
	ErrMembershipLimit = udp.ErrMembershipLimit

	// ErrServed is the error for receiving from a socket that was given to
	// [Serve], or for giving it again.
	ErrServed = errors.New("socket belongs to a server")
	// ErrSendLimit means that [Endpoint.Send] dropped the datagram, because a
	// limit of [ServerConfig] was reached.
	ErrSendLimit = errors.New("dgram: send queue is at its limit")
	// ErrUnsent is part of the cause given to HandleClose if queued datagrams were dropped.
	ErrUnsent = errors.New("datagrams were left unsent")
)

// opError adds the operation and whichever of the addresses are not zero. As in
// package net, the local address of I/O is the source even if there is no peer.
func opError(op string, local, remote inetaddr.Addr, err error) error {
	if err == nil || errors.Is(err, ErrWouldBlock) {
		return err
	}
	e := sock.OpError(op, "udp", nil, nil, err)
	if remote == (inetaddr.Addr{}) && op != "read" && op != "write" && op != "close" && op != "dial" {
		local, remote = remote, local
	}
	if local != (inetaddr.Addr{}) {
		e.Source = local.UDPAddr()
	}
	if remote != (inetaddr.Addr{}) || op == "listen" {
		e.Addr = remote.UDPAddr()
	}
	return e
}

// refusedSend makes err, which was found without a system call, match the kernel's answer too.
func refusedSend(err error, errno syscall.Errno) error {
	return sock.Matching(err, os.NewSyscallError("sendmsg", errno))
}

func familyError(ip netip.Addr) error {
	return sock.Matching(ErrFamily, &net.AddrError{Err: ErrFamily.Error(), Addr: ip.String()})
}
