package udp

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

// The files for Unix document what the files for Windows have under the same names.

const (
	dualStackTakesIPv4Options = true

	ipRecvTOS            = 40
	ipv6RecvPacketInfo   = windows.IPV6_PKTINFO
	ipv6RecvTrafficClass = 40
	ipv6TrafficClass     = 39
)

func setOption(fd, level, code, value int) error {
	return sock.Translate(windows.SetsockoptInt(windows.Handle(fd), level, code, value))
}

func getOption(fd, level, code int) (int, error) {
	value, err := windows.GetsockoptInt(windows.Handle(fd), level, code)
	return value, sock.Translate(err)
}

func (s *Socket) reportIPv4Destinations() error {
	err := s.set(option{true, "IP_PKTINFO", windows.IPPROTO_IP, windows.IP_PKTINFO, 1})
	if s.ipv6 && errors.Is(err, syscall.EINVAL) {
		return nil // IPv4 is turned off on this machine
	}
	return err
}

// checkOptions refuses what Windows lacks. It accepts IP_TOS, but does not act on it.
func checkOptions(o *Options) error {
	for _, o := range []struct {
		name   string
		wanted bool
	}{
		{"ReusePort", o.ReusePort}, {"TrafficClass", o.TrafficClass != 0},
		{"ReportDrops", o.ReportDrops}, {"ReportTimestamp", o.ReportTimestamp},
	} {
		if o.wanted {
			return fmt.Errorf("%s on Windows: %w", o.name, errors.ErrUnsupported)
		}
	}
	return nil
}

// setReportOptions has nothing to do, since checkOptions has refused those reports.
func (s *Socket) setReportOptions() error { return nil }

// CheckRoute returns an error if the kernel might ignore what route requires.
func (s *Socket) CheckRoute(route *Route) error {
	if route.HasTrafficClass {
		return fmt.Errorf("UseTrafficClass on Windows: %w", errors.ErrUnsupported)
	}
	return nil
}

// beforeBind says whether the port is shared, which Windows decides at the bind.
func (s *Socket) beforeBind(inetaddr.Addr) error {
	if s.options.ReuseAddr {
		return sock.SetReuseAddr(s.fd)
	}
	return sock.SetExclusiveAddr(s.fd)
}

// afterBind keeps ICMP errors from a socket that is not to be connected.
func (s *Socket) afterBind() error {
	if !s.connected() {
		for _, code := range []uint32{windows.SIO_UDP_CONNRESET, windows.SIO_UDP_NETRESET} {
			var off uint32
			// If this fails, translate skips the errors.
			_ = windows.WSAIoctl(windows.Handle(s.fd), code, &bytesOf(&off)[0], uint32(unsafe.Sizeof(off)), nil, 0, new(uint32), nil, 0)
		}
	}
	return nil
}

func (s *Socket) connected() bool { return s.peer != (inetaddr.Addr{}) }

// OpenSibling fails with [ErrNoSiblings].
func (s *Socket) OpenSibling() (*Socket, error) { return nil, ErrNoSiblings }

// Close closes the socket.
func (s *Socket) Close() error { return closeSocket(s.fd) }

func closeSocket(fd int) error {
	return os.NewSyscallError("closesocket", sock.Translate(windows.Closesocket(windows.Handle(fd))))
}

// Ready reports whether fd is writable if sending is true, and readable otherwise.
func Ready(fd uintptr, sending bool) bool {
	readable, writable := sock.Ready(int(fd))
	if sending {
		return writable
	}
	return readable
}
