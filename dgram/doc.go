// Package dgram sends and receives UDP datagrams over IPv4 and IPv6: unicast,
// broadcast and multicast, singly or in batches. It is the counterpart of
// ACE_SOCK_Dgram, ACE_SOCK_CODgram, ACE_SOCK_Dgram_Bcast and ACE_SOCK_Dgram_Mcast.
//
// [Listen] and [Dial] open a [Socket] for goroutines to use, and [NewMulticast] one
// that joins groups. [Serve] hands any of them to a [Handler] on the loops of an
// engine. Each datagram comes with a [Header], and sending with that header is a
// reply.
//
// # Batches
//
// On Linux a batch costs one recvmmsg(2) or sendmmsg(2) for many datagrams. Where
// the kernel has segmentation and receive offload (GSO and GRO), neighbouring
// datagrams with the same addresses and length also cross the network stack as one
// packet. Either way the peer and the caller see the original boundaries.
//
// # Feeds
//
// On request a [Header] tells when the kernel received the datagram, how many it dropped
// just before, and the datagram's DSCP and ECN: see [Config.ReportTimestamp] and the
// fields after it. [Header.UseTrafficClass] and [Header.UseInterface] choose the marking
// and the interface for one send.
//
// # Interfaces that come and go
//
// A socket that names an interface, as [Config.MulticastInterface], in a join or as the
// zone of an address, follows the name when the interface is deleted and created again.
// Only its groups have to be joined again. On Linux such a socket has a second
// descriptor and a goroutine, which wait for the kernel's notices until it is closed.
//
// # Systems
//
// On macOS and FreeBSD each datagram takes a system call and allocates its address,
// and a server uses one loop. There the kernel's drops are not counted, the kernel
// chooses the source of an empty datagram, and [Header.Local] does not tell a
// subnet's broadcast address from the machine's own. A socket that is bound or
// connected with a zone stays on the interface that it had. Timestamps are in whole
// microseconds, and these fail with [errors.ErrUnsupported]:
//
//   - [Config.ReportDrops], and [Config.ReportTrafficClass] on a dual-stack socket
//   - [Header.UseInterface] for IPv4
//   - [Header.UseTrafficClass] for IPv4, except on FreeBSD from an IPv4 socket
//   - either of those two for an empty datagram
//
// On Windows too each datagram takes a system call, a server uses one loop, drops are
// not counted, and a zone stays on its interface. A socket has its port to itself
// (SO_EXCLUSIVEADDRUSE) unless it has [Config.ReuseAddr]. [Config.NoMulticastLoop] acts
// on the receiver: it keeps this machine's multicast datagrams from the socket that has
// it. These fail with [errors.ErrUnsupported]:
//
//   - [Config.ReusePort], [Config.ReportDrops] and [Config.ReportTimestamp]
//   - [Config.TrafficClass] and [Header.UseTrafficClass], since Windows leaves marking
//     to its QoS policies
//
// On other systems opening a socket fails with [errors.ErrUnsupported].
package dgram
