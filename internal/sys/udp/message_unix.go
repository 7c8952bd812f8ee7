//go:build linux || darwin || freebsd

package udp

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/sock"
)

const flagTruncated = unix.MSG_TRUNC

// readOne reads one message with recvmsg. It does not loop for more, since an error
// after the first message would have to be stored for the next call.
func (s *Socket) readOne(in *readBuffer) (int, error) {
	m := &in.messages[0]
	n, controlLength, flags, from, err := unix.Recvmsg(s.fd, m.buffer, m.control.bytes(), 0)
	if err != nil {
		return 0, err
	}
	m.setReceived(n, controlLength, flags)
	m.header.Peer = sock.FromSockaddr(from, &in.zones)
	return 1, nil
}

// sendOne sends one datagram.
func (s *Socket) sendOne(data []byte, route *Route) (int, error) {
	var to unix.Sockaddr
	if route.Peer.IP().IsValid() {
		var ok bool
		if to, ok = sock.ToSockaddr(route.Peer, s.ipv6); !ok {
			return 0, ErrNoInterface
		}
	}
	var ancillary []byte
	if len(data) > 0 || sendsEmptyWithControl {
		ancillary = s.appendSource(new(controlBuffer).bytes()[:0], route)
		if route.HasTrafficClass {
			ancillary = s.appendTrafficClass(ancillary, route)
		}
	} else if route.HasTrafficClass || route.InterfaceRequired {
		return 0, fmt.Errorf("an empty datagram's traffic class or interface: %w", errors.ErrUnsupported)
	}
	if err := unix.Sendmsg(s.fd, data, ancillary, to, 0); err != nil {
		return 0, err
	}
	return 1, nil
}
