//go:build linux || windows

package sock

import (
	"encoding/binary"
	"syscall"
	"unsafe"

	"github.com/goace/goace/inetaddr"
)

// A RawAddr is an IPv4 or IPv6 socket address in the kernel's layout, for system
// calls that must not allocate. The kernel truncates a longer address, such as a
// Unix socket's path, to fit.
type RawAddr syscall.RawSockaddrInet6

func (r *RawAddr) inet4() *syscall.RawSockaddrInet4 {
	return (*syscall.RawSockaddrInet4)(unsafe.Pointer(r))
}
func (r *RawAddr) port() []byte { return (*[2]byte)(unsafe.Pointer(&r.Port))[:] }

// Decode converts r. It returns the zero address if r is not an IP address.
func (r *RawAddr) Decode(zones *ZoneCache) inetaddr.Addr {
	switch port := binary.BigEndian.Uint16(r.port()); r.Family {
	case syscall.AF_INET:
		return addr4(r.inet4().Addr, port)
	case syscall.AF_INET6:
		return addr6(r.Addr, port, r.Scope_id, zones)
	}
	return inetaddr.Addr{}
}

// Set stores addr for use on an IPv6 socket, or else on an IPv4 socket, and returns the
// length to pass to the kernel. It reports false if addr's zone names no interface.
func (r *RawAddr) Set(addr inetaddr.Addr, ipv6 bool) (size uint32, ok bool) {
	if !ipv6 {
		return r.set4(addr.IP().As4(), addr.Port()), true
	}
	zone, ok := zoneIndex(addr)
	return r.set6(addr.IP().As16(), addr.Port(), zone), ok
}

// setSyscall stores an address of package syscall. It returns 0 unless that is IP.
func (r *RawAddr) setSyscall(name syscall.Sockaddr) (size uint32) {
	switch name := name.(type) {
	case *syscall.SockaddrInet4:
		return r.set4(name.Addr, uint16(name.Port))
	case *syscall.SockaddrInet6:
		return r.set6(name.Addr, uint16(name.Port), name.ZoneId)
	}
	return 0
}

func (r *RawAddr) set4(ip [4]byte, port uint16) (size uint32) {
	*r.inet4() = syscall.RawSockaddrInet4{Family: syscall.AF_INET, Addr: ip}
	binary.BigEndian.PutUint16(r.port(), port)
	return uint32(unsafe.Sizeof(*r.inet4()))
}

func (r *RawAddr) set6(ip [16]byte, port uint16, zone uint32) (size uint32) {
	*r = RawAddr{Family: syscall.AF_INET6, Addr: ip, Scope_id: zone}
	binary.BigEndian.PutUint16(r.port(), port)
	return uint32(unsafe.Sizeof(*r))
}
