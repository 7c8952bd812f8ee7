package sock

import (
	"encoding/binary"
	"net/netip"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
)

// OptionsInherited says whether an accepted socket has its listener's options.
const OptionsInherited = true

// rawAddr holds an IP socket address. The kernel cuts any other short.
type rawAddr unix.RawSockaddrInet6

func (r *rawAddr) inet4() *unix.RawSockaddrInet4 { return (*unix.RawSockaddrInet4)(unsafe.Pointer(r)) }
func (r *rawAddr) port() []byte                  { return (*[2]byte)(unsafe.Pointer(&r.Port))[:] }

func (r *rawAddr) set(sa syscall.Sockaddr) (size uint32) {
	switch sa := sa.(type) {
	case *syscall.SockaddrInet4:
		*r.inet4() = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: sa.Addr}
		binary.BigEndian.PutUint16(r.port(), uint16(sa.Port))
		return unix.SizeofSockaddrInet4
	case *syscall.SockaddrInet6:
		*r = rawAddr{Family: unix.AF_INET6, Addr: sa.Addr, Scope_id: sa.ZoneId}
		binary.BigEndian.PutUint16(r.port(), uint16(sa.Port))
		return unix.SizeofSockaddrInet6
	}
	return 0
}

func (r *rawAddr) addr() inetaddr.Addr {
	var ip netip.Addr
	switch r.Family {
	case unix.AF_INET:
		ip = netip.AddrFrom4(r.inet4().Addr)
	case unix.AF_INET6:
		if ip = netip.AddrFrom16(r.Addr).Unmap(); r.Scope_id != 0 {
			ip = ip.WithZone(strconv.FormatUint(uint64(r.Scope_id), 10))
		}
	default:
		return inetaddr.Addr{}
	}
	return inetaddr.From(netip.AddrPortFrom(ip, binary.BigEndian.Uint16(r.port())))
}

// Accept takes a connection from a non-blocking listener. The peer of a socket
// that is not IP is the zero address.
func Accept(listener int) (fd int, peer inetaddr.Addr, err error) {
	var name rawAddr
	size := uint32(unsafe.Sizeof(name))
	// Not a raw call: another process that shares the listener can make it blocking.
	r, _, errno := unix.Syscall6(unix.SYS_ACCEPT4, uintptr(listener), uintptr(unsafe.Pointer(&name)),
		uintptr(unsafe.Pointer(&size)), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	if errno != 0 {
		return -1, peer, errno
	}
	return int(r), name.addr(), nil
}

func newStream(family int) (int, error) {
	return unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
}

// Unacknowledged returns how many of the bytes written to fd its peer does not
// have yet, where the system can tell. A FIN counts as one.
func Unacknowledged(fd int) (n int, known bool) {
	queued, err := unix.IoctlGetUint32(fd, unix.SIOCOUTQ)
	return int(queued), err == nil
}

func setKeepAlivePeriod(fd, seconds int) error {
	if err := unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, seconds); err != nil {
		return err
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, min(seconds, probeSeconds))
}
