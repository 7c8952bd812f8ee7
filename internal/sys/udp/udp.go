// Package udp makes the system calls behind package dgram, on Linux, macOS, FreeBSD and
// Windows. Only a [File] and a [LinkWatch] wait. Callers must not let any call overlap Close.
//
// A message is what the kernel takes or delivers at once. It is one datagram, or with
// Linux's segmentation offload (GSO) and receive offload (GRO) a run: datagrams with the
// same addresses and the same length, of which the last may be shorter.
package udp

import (
	"errors"
	"net/netip"
	"runtime"

	"github.com/goace/goace/inetaddr"
)

// The conditions that package dgram reports under the same names.
var (
	ErrWouldBlock      = errors.New("dgram: operation would wait")
	ErrTooLarge        = errors.New("datagram is too large")
	ErrFamily          = errors.New("address is not of the socket's family")
	ErrNoInterface     = errors.New("no usable interface")
	ErrAlreadyJoined   = errors.New("group is already joined")
	ErrMembershipLimit = errors.New("the kernel's limit on memberships or sources is reached")
)

// CanBindGroup says whether a socket can be bound to a multicast address.
const CanBindGroup = runtime.GOOS != "windows"

// ErrNoSiblings means that the system does not divide a port's traffic between sockets.
var ErrNoSiblings = errors.New("sockets cannot share a port's traffic")

// The limits of a datagram and of a batch.
const (
	// MaxPayload4 and MaxPayload6 are the most bytes that a datagram can carry.
	MaxPayload4 = 65535 - 20 - 8
	MaxPayload6 = 65535 - 8

	// ReceiveBatch is the most messages that one system call reads.
	ReceiveBatch = 32
	// SendBatch is the most datagrams that a [Batch] holds.
	SendBatch = 64
)

// Options are set before a socket is bound. Zero leaves the system's default.
type Options struct {
	ReceiveBuffer, SendBuffer int
	TTL, TrafficClass         int
	MulticastTTL              int // negative means 0
	MulticastInterface        Interface
	NoMulticastLoop           bool
	Broadcast                 bool
	ReuseAddr, ReusePort      bool
	IPv6Only                  bool
	NoOffload                 bool
	Unbatched                 bool // one system call a datagram, as on systems other than Linux

	ReportTimestamp, ReportDrops, ReportTrafficClass bool

	Control func(fd int) error // called last before binding, unless it is nil
}

// An Interface is a network interface and the IPv4 address to send from on it.
type Interface struct {
	Name  string
	Index int
	IPv4  netip.Addr // invalid lets the kernel choose
}

// A Header has the fields of dgram.Header, so that the two convert.
type Header struct {
	Peer        inetaddr.Addr
	Local       netip.Addr
	Destination netip.Addr
	Interface   int
	Truncated   bool

	UseInterface    bool
	UseTrafficClass bool
	TrafficClass    uint8
	DropsBefore     uint32
	Timestamp       int64
}

// A Route says where a datagram goes and how it is marked. Its IPv4 addresses are not mapped.
type Route struct {
	Peer      inetaddr.Addr // zero on a connected socket
	Source    netip.Addr    // invalid lets the kernel choose
	Interface int           // 0 lets the kernel choose

	// A route that has either flag must pass [Socket.CheckRoute] before it is used.
	InterfaceRequired bool // whether to fail rather than leave on another interface
	HasTrafficClass   bool // whether TrafficClass replaces the socket's
	TrafficClass      uint8
}

// A Membership is what a socket joins or leaves.
type Membership struct {
	Group     netip.Addr
	Source    netip.Addr // invalid means every source
	Interface int
}

// BufferSizes are the sizes of a socket's buffers, in the units in which they are asked
// for: without the room that Linux adds for its own use.
type BufferSizes struct{ Receive, Send int }

// LinkChanges says what has happened to the network interfaces and their addresses.
type LinkChanges struct {
	Any        bool  // whether anything may have changed
	Deleted    []int // the indexes of the interfaces that were deleted, which may be in use again
	Incomplete bool  // whether Deleted may lack some
}
