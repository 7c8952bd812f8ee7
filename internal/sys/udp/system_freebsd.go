package udp

import "golang.org/x/sys/unix"

const groupRequestOffset = unix.SizeofPtr

// sendsTOSAsControl is true because ip(4) takes IP_TOS as ancillary data of one byte.
const sendsTOSAsControl = true

// appendSource4 cannot name an interface: FreeBSD has no such item for IPv4.
func appendSource4(ancillary []byte, source [4]byte, _ int) []byte {
	if source == [4]byte{} {
		return ancillary
	}
	return appendControl(ancillary, unix.IPPROTO_IP, unix.IP_SENDSRCADDR, source)
}
