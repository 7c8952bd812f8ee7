package dgram

import (
	"net/netip"

	"github.com/goace/goace/inetaddr"
)

// A Header holds a datagram's addresses, and what else the kernel knows of it. Sending
// with the header of a received datagram replies to it, from the address that was asked.
// IPv4 addresses arrive in their IPv4 form, also on a dual-stack socket.
type Header struct {
	// Peer is the sender or the recipient. When sending, zero means a connected
	// socket's peer or a [Multicast]'s default group, and an address of every
	// interface, such as ":5000", means this machine. A zone arrives as an index;
	// sending to one by name costs a look-up each time.
	Peer inetaddr.Addr
	// Local is this machine's address. On arrival it equals Destination, except
	// that for a group or a broadcast it is the address to reply from, or invalid.
	// When sending it is the source, and if it is invalid the kernel chooses.
	Local netip.Addr
	// Destination is the address that a received datagram was sent to, which may
	// be a group or a broadcast address. Sending ignores it.
	Destination netip.Addr
	// Interface is the index of the interface on which the datagram arrived.
	// Without UseInterface, sending uses it only where the addresses leave the interface
	// open: to a group or 255.255.255.255, and from a link-local IPv6 address.
	Interface int
	// Truncated says that a received datagram was longer than the buffer, and
	// that the rest is lost. Sending ignores it.
	Truncated bool

	// UseInterface sends the datagram on Interface, unless that is 0, whatever the
	// recipient. Receiving never sets it.
	//
	// If an IPv6 datagram's source is fixed, by Local or by the socket's address, Linux
	// can only choose between equally good routes. Such a send costs a look-up of the
	// route, and fails with [ErrNoInterface] if it would leave elsewhere.
	UseInterface bool
	// UseTrafficClass sends the datagram with TrafficClass, even if that is 0, in place
	// of [Config.TrafficClass]. Receiving never sets it, so a reply does not echo the
	// class of its request.
	UseTrafficClass bool
	// TrafficClass is IPv6's traffic class or IPv4's type of service: DSCP<<2 | ECN.
	// Receiving sets it with [Config.ReportTrafficClass].
	TrafficClass uint8

	// DropsBefore is, with [Config.ReportDrops], how many datagrams the kernel discarded
	// between the previous one that the socket delivered and this one. They are counted
	// as in [Stats.KernelDropped], whatever their sender or group. Each drop is reported
	// once, to whichever call gets the next datagram to arrive. Each [Endpoint] of a
	// server has its own count. Sending ignores it.
	DropsBefore uint32
	// Timestamp is, with [Config.ReportTimestamp], when the kernel received the datagram,
	// in nanoseconds of Unix time: see [time.Unix]. Datagrams that offload had merged
	// share one. Linux takes a moment to start stamping, and until then gives the time
	// of reading. Sending ignores it.
	Timestamp int64
}

// A Datagram is an element of a batch.
type Datagram struct {
	Header
	// Data is the payload. Receiving fills it up to its capacity and sets its length.
	Data []byte
}
