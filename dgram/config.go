package dgram

import (
	"fmt"
	"log/slog"
	"math"

	"github.com/goace/goace/internal/sys/udp"
)

// HostOnly is the [Config.MulticastTTL] that keeps datagrams on this machine.
const HostOnly = -1

// Config holds a socket's options. The zero value is a good default.
type Config struct {
	// ReceiveBuffer and SendBuffer are the sizes in bytes to ask of the kernel.
	// Linux caps them at net.core.rmem_max and wmem_max, unless the process has
	// CAP_NET_ADMIN, and then doubles them. A size that is cut is no error, but a
	// warning to Logger and to the logger of an engine that serves the socket. Zero
	// keeps the system's default. [Socket.BufferSizes] tells what was granted.
	ReceiveBuffer, SendBuffer int
	// TTL is the time to live, or hop limit, of datagrams that are not multicast:
	// 1 to 255, or zero for the system's default.
	TTL int
	// TrafficClass is IPv6's traffic class and IPv4's type of service, 0 to 255.
	// [Header.UseTrafficClass] overrides it for one datagram.
	TrafficClass int
	// Broadcast allows sending to broadcast addresses.
	Broadcast bool
	// IPv6Only keeps a socket on every interface, ":port" or "[::]:port", from
	// serving IPv4 as well.
	IPv6Only bool
	// ReuseAddr lets sockets that all set it bind the same address and port. Each
	// gets the broadcasts and its groups, but only one gets unicast datagrams.
	ReuseAddr bool
	// ReusePort is like ReuseAddr for sockets of one user, among which Linux
	// divides the senders of unicast datagrams. Windows does not have it.
	ReusePort bool

	// MulticastInterface is where multicast datagrams leave, by name, index or
	// address. If it is empty the routing table decides. The socket follows the name
	// or address to an interface that is deleted and created again.
	MulticastInterface string
	// MulticastTTL is the time to live of multicast datagrams: 1 to 255, or
	// [HostOnly]. Zero means 1, the local network.
	MulticastTTL int
	// NoMulticastLoop keeps the multicast datagrams that this socket sends from
	// the group's members on this machine. On Windows it acts on the receiver instead.
	NoMulticastLoop bool

	// NoOffload keeps batches from using Linux's segmentation and receive offload.
	NoOffload bool

	// ReportTimestamp fills in [Header.Timestamp] of each datagram received.
	ReportTimestamp bool
	// ReportDrops fills in [Header.DropsBefore]. Only Linux has it.
	ReportDrops bool
	// ReportTrafficClass fills in [Header.TrafficClass].
	ReportTrafficClass bool

	// Control, if not nil, may set other options just before a socket is bound. It is
	// also called for each further socket that [Serve] opens. Its error fails the call
	// that is opening the socket. It must not keep fd, close it, make it blocking, or
	// call a method of the Socket or Multicast. It is a pointer so that Configs can be
	// compared:
	//
	//	Control: new(func(fd int) error { ... })
	Control *func(fd int) error

	// Logger gets the socket's warnings. Nil means [slog.Default].
	Logger *slog.Logger
}

func (c *Config) options() (udp.Options, error) {
	for _, field := range []struct {
		name             string
		value, low, high int
	}{
		{"ReceiveBuffer", c.ReceiveBuffer, 0, math.MaxInt32},
		{"SendBuffer", c.SendBuffer, 0, math.MaxInt32},
		{"TTL", c.TTL, 0, 255},
		{"TrafficClass", c.TrafficClass, 0, 255},
		{"MulticastTTL", c.MulticastTTL, HostOnly, 255},
	} {
		if field.value < field.low || field.value > field.high {
			return udp.Options{}, fmt.Errorf("%s is %d, outside %d to %d", field.name, field.value, field.low, field.high)
		}
	}
	var control func(int) error
	if c.Control != nil {
		control = *c.Control
	}
	iface, err := findInterface(c.MulticastInterface)
	return udp.Options{
		ReceiveBuffer:      c.ReceiveBuffer,
		SendBuffer:         c.SendBuffer,
		TTL:                c.TTL,
		TrafficClass:       c.TrafficClass,
		Broadcast:          c.Broadcast,
		IPv6Only:           c.IPv6Only,
		ReuseAddr:          c.ReuseAddr,
		ReusePort:          c.ReusePort,
		MulticastInterface: iface,
		MulticastTTL:       c.MulticastTTL,
		NoMulticastLoop:    c.NoMulticastLoop,
		NoOffload:          c.NoOffload,
		ReportTimestamp:    c.ReportTimestamp,
		ReportDrops:        c.ReportDrops,
		ReportTrafficClass: c.ReportTrafficClass,
		Control:            control,
	}, err
}
