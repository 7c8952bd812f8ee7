package sock

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Unacknowledged knows the count only when it is zero, as Windows does not say how much a socket
// has yet to send. Without SIO_TCP_INFO, which Wine and Windows 10 before version 1703 lack, it
// knows that only once the peer has acknowledged the end of file.
func Unacknowledged(fd int) (n int, known bool) {
	const sioTCPInfo = windows.IOC_INOUT | windows.IOC_VENDOR | 39
	var version, size uint32
	var info tcpInfo
	err := windows.WSAIoctl(windows.Handle(fd), sioTCPInfo, (*byte)(unsafe.Pointer(&version)), uint32(unsafe.Sizeof(version)),
		(*byte)(unsafe.Pointer(&info)), uint32(unsafe.Sizeof(info)), &size, nil, 0)
	if errors.Is(err, windows.WSAEOPNOTSUPP) || errors.Is(err, windows.WSAEINVAL) {
		return 0, inFinWait2(fd)
	}
	return 0, err == nil && info.allAcknowledged()
}

// tcpInfo is TCP_INFO_v0.
type tcpInfo struct {
	state, mss    uint32
	_             [20]byte
	bytesInFlight uint32
	_             uint32
	sendWindow    uint32
	_             [48]byte
}

// These are values of TCPSTATE.
const (
	tcpEstablished = 4
	tcpFinWait2    = 6
	tcpCloseWait   = 7
	tcpTimeWait    = 10
)

func (i *tcpInfo) allAcknowledged() bool {
	switch i.state {
	case tcpFinWait2, tcpTimeWait:
		return true
	case tcpEstablished, tcpCloseWait:
		// With nothing in flight, TCP holds bytes back only if the peer lacks room for a segment.
		return i.bytesInFlight == 0 && i.sendWindow >= max(i.mss, 1)
	}
	return false
}
