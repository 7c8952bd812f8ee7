package udp

import "golang.org/x/sys/unix"

// groupRequestOffset is where the group's address starts in a group_req. It is 4 on
// every processor, since macOS packs the structure.
const groupRequestOffset = 4

// sendsTOSAsControl is false because ip(4) has IP_TOS only as a socket option.
const sendsTOSAsControl = false

func appendSource4(ancillary []byte, source [4]byte, index int) []byte {
	return appendControl(ancillary, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.Inet4Pktinfo{Ifindex: uint32(index), Spec_dst: source})
}
