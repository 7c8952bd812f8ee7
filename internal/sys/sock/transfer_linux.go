package sock

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/inetaddr"
)

// Sends and receives pass MSG_DONTWAIT and so cannot block. They use RawSyscall, which
// bypasses the Go scheduler, so that it does not give the loop's processor to another
// thread during the call.
const sendFlags = unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL

type rawVector struct {
	header unix.Msghdr
	iovecs []unix.Iovec
	name   RawAddr
}

func (r *rawVector) clear() {
	if len(r.iovecs) > 0 {
		clear(r.iovecs)
		r.iovecs, r.header = r.iovecs[:0], unix.Msghdr{}
	}
}

// Iovecs returns v as the kernel takes it, valid until v changes.
func (v *Vector) Iovecs() []unix.Iovec {
	r := &v.raw
	r.iovecs = r.iovecs[:0]
	for _, p := range v.parts {
		iovec := unix.Iovec{Base: &p[0]}
		iovec.SetLen(len(p))
		r.iovecs = append(r.iovecs, iovec)
	}
	return r.iovecs
}

// SendHeader returns a header for sendmsg, valid until v changes. A nil address
// means the connected peer.
func (v *Vector) SendHeader(to syscall.Sockaddr) *unix.Msghdr {
	r, iovecs := &v.raw, v.Iovecs()
	r.header = unix.Msghdr{Iov: unsafe.SliceData(iovecs)}
	r.header.SetIovlen(len(iovecs))
	if to != nil {
		r.header.Name, r.header.Namelen = (*byte)(unsafe.Pointer(&r.name)), r.name.setSyscall(to)
	}
	return &r.header
}

// RecvHeader is like SendHeader, for recvmsg.
func (v *Vector) RecvHeader() *unix.Msghdr {
	header := v.SendHeader(nil)
	v.raw.name = RawAddr{}
	header.Name, header.Namelen = (*byte)(unsafe.Pointer(&v.raw.name)), uint32(unsafe.Sizeof(v.raw.name))
	return header
}

// Received returns what recvmsg left in the header from RecvHeader.
func (v *Vector) Received() (from inetaddr.Addr, truncated bool) {
	return v.raw.name.Decode(nil), v.raw.header.Flags&unix.MSG_TRUNC != 0
}

// SendTo sends v as one message, to the connected peer if to is nil.
func (v *Vector) SendTo(fd int, to syscall.Sockaddr) (int, error) {
	n, _, errno := syscall.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(v.SendHeader(to))), sendFlags)
	return syscallResult(n, errno)
}

// RecvFrom receives one message into v.
func (v *Vector) RecvFrom(fd int) (n int, from inetaddr.Addr, truncated bool, err error) {
	r, _, errno := syscall.RawSyscall(unix.SYS_RECVMSG, uintptr(fd), uintptr(unsafe.Pointer(v.RecvHeader())), unix.MSG_DONTWAIT)
	n, err = syscallResult(r, errno)
	from, truncated = v.Received()
	return n, from, truncated, err
}

func recv(fd int, p []byte) (int, error) {
	n, _, errno := syscall.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_DONTWAIT, 0, 0)
	return syscallResult(n, errno)
}

func send(fd int, p []byte) (int, error) {
	n, _, errno := syscall.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), sendFlags, 0, 0)
	return syscallResult(n, errno)
}

func (v *Vector) readv(fd int) (int, error)  { return v.readvOrWritev(unix.SYS_READV, fd) }
func (v *Vector) writev(fd int) (int, error) { return v.readvOrWritev(unix.SYS_WRITEV, fd) }

// readvOrWritev does not use RawSyscall, since these calls have no MSG_DONTWAIT and the
// owner of a duplicate file descriptor can make this one blocking.
func (v *Vector) readvOrWritev(trap uintptr, fd int) (int, error) {
	iovecs := v.Iovecs()
	n, _, errno := unix.Syscall(trap, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(iovecs))), uintptr(len(iovecs)))
	return syscallResult(n, errno)
}

func syscallResult(n uintptr, errno syscall.Errno) (int, error) {
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
