package udp

import (
	"errors"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

// A LinkWatch receives the kernel's notices about interfaces and their addresses. Nothing
// else tells an interface from an earlier one that had the same name and index.
type LinkWatch struct {
	fd   int
	file *os.File
}

// WatchLinks starts collecting notices.
func WatchLinks() (*LinkWatch, error) {
	fd, err := sock.New(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR
	if err := sock.Bind(fd, &syscall.SockaddrNetlink{Groups: groups}); err != nil {
		sock.Close(fd)
		return nil, err
	}
	return &LinkWatch{fd, os.NewFile(uintptr(fd), "netlink")}, nil
}

// Wait waits until there is a notice, and reports false if the watch is closed first.
// Unlike the package's other calls, it may overlap Close.
func (w *LinkWatch) Wait() bool {
	raw, err := w.file.SyscallConn()
	return err == nil && raw.Read(func(fd uintptr) bool { return Ready(fd, false) }) == nil
}

// Changes returns what has happened since the last call.
func (w *LinkWatch) Changes() (changes LinkChanges) {
	// Each notice is a datagram, and the kernel discards the part that is not read.
	type notice struct {
		header unix.NlMsghdr
		link   unix.IfInfomsg
	}
	for {
		var n notice
		switch _, err := unix.Read(w.fd, bytesOf(&n)); {
		case errors.Is(err, unix.EAGAIN):
			return changes
		case errors.Is(err, unix.ENOBUFS): // the socket's buffer overflowed
			changes.Incomplete = true
		case err != nil:
			changes.Any, changes.Incomplete = true, true
			return changes
		case n.header.Type == unix.RTM_DELLINK && n.link.Family == unix.AF_UNSPEC:
			// With the family AF_BRIDGE, the interface has only left a bridge.
			changes.Deleted = append(changes.Deleted, int(n.link.Index))
		}
		changes.Any = true
	}
}

// Close frees the watch, and ends Wait.
func (w *LinkWatch) Close() { _ = w.file.Close() }

// Sees reports whether iface is in the socket's network namespace. A look-up with package
// net uses that of the calling thread, which may be another.
func (s *Socket) Sees(iface Interface) bool {
	request, err := unix.NewIfreq(iface.Name)
	return err == nil && unix.IoctlIfreq(s.fd, unix.SIOCGIFINDEX, request) == nil && int(request.Uint32()) == iface.Index
}

// SetZone moves a socket whose local address or peer has a zone to the interface with
// that index and those addresses, and reports whether anything changed. No other call may
// overlap it.
func (s *Socket) SetZone(index int, addrs []netip.Prefix) (changed bool, err error) {
	zone := strconv.Itoa(index)
	rezone := func(addr inetaddr.Addr) inetaddr.Addr {
		if addr.IP().Zone() == "" {
			return addr
		}
		return inetaddr.From(netip.AddrPortFrom(addr.IP().WithZone(zone), addr.Port()))
	}
	local, peer := rezone(s.local), rezone(s.peer)
	// If the kernel chose a source address that the interface lacks, it has to choose again.
	// It takes another interface's for as long as this one has none.
	newSource := s.boundToAny && peer.IP().Zone() != "" &&
		!slices.ContainsFunc(addrs, func(p netip.Prefix) bool { return p.Addr() == local.IP().WithZone("") })
	if !newSource && local == s.local && peer == s.peer {
		return false, nil
	}
	// Changing the interface needs CAP_NET_RAW, but setting a first one does not.
	device := option{true, "SO_BINDTOIFINDEX", unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index}
	if err = s.set(device); errors.Is(err, unix.EPERM) || newSource {
		if err = s.disconnect(); err == nil {
			err = s.set(device)
		}
	}
	if s.boundToAny {
		local = inetaddr.Addr{}.WithPort(local.Port())
	}
	if err == nil && sock.LocalAddr(s.fd).Port() == 0 {
		err = s.bindAgain(local)
	}
	if err == nil && peer != (inetaddr.Addr{}) {
		err = s.callWithAddr(sock.Connect, peer)
	}
	if err != nil {
		return false, err
	}
	s.local, s.peer = sock.LocalAddr(s.fd), peer
	return true, nil
}

// disconnect makes the socket forget its peer and its interface. It also gives up its
// address and its port, if the kernel chose those.
func (s *Socket) disconnect() error {
	none := unix.RawSockaddr{Family: unix.AF_UNSPEC}
	if _, _, errno := unix.Syscall(unix.SYS_CONNECT, uintptr(s.fd), uintptr(unsafe.Pointer(&none)), unsafe.Sizeof(none)); errno != 0 {
		return os.NewSyscallError("connect", errno)
	}
	return nil
}

// bindAgain takes the socket's port back, although a new interface may not have its
// address yet.
func (s *Socket) bindAgain(local inetaddr.Addr) error {
	freeBind := func(on int) error { return s.set(option{true, "IP_FREEBIND", unix.IPPROTO_IP, unix.IP_FREEBIND, on}) }
	return errors.Join(freeBind(1), s.callWithAddr(sock.Bind, local), freeBind(0))
}
