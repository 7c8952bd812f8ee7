package proactor

import (
	"net/netip"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
)

// ReadDatagram receives one datagram, which may be empty, into the free space of
// the first 1,023 views of the chain b. The result has its sender, and says if
// it was truncated.
func (h *Handle) ReadDatagram(b *msgblock.Block, req Request) (Op, error) {
	return newOp(h, kindReadDatagram, stepRecvFrom, req).readInto(b).submit()
}

// WriteDatagram sends the chain b, which may be empty or nil, as one datagram. A
// zero address means the peer that the socket is connected to, and one such as
// ":5000" is this machine.
func (h *Handle) WriteDatagram(b *msgblock.Block, to inetaddr.Addr, req Request) (Op, error) {
	o := newOp(h, kindWriteDatagram, stepSendTo, req).writeFrom(b)
	d := o.ensureDetails()
	if to != (inetaddr.Addr{}) {
		d.to, d.invalid = h.recipient(to).Sockaddr()
	}
	if o.requested() >= sock.MaxParts && !d.vector.Gather(o.block) {
		whole := msgblock.Wrap(o.block.AppendTo(nil))
		o.block.Release()
		o.block = whole
	}
	return o.submit()
}

// recipient replaces an address of every interface by one at which h reaches this machine.
func (h *Handle) recipient(to inetaddr.Addr) inetaddr.Addr {
	if !to.IsAny() {
		return to
	}
	local := sock.LocalAddr(int(h.fd))
	if !local.IsAny() || !local.IP().Is6() || !sock.IsDualStack(int(h.fd)) {
		return sock.ThisMachine(to, local.IP())
	}
	// An IPv6 socket takes an IPv4 address in its mapped form.
	ip := sock.ThisMachine(to, netip.Addr{}).IP()
	return inetaddr.From(netip.AddrPortFrom(netip.AddrFrom16(ip.As16()), to.Port()))
}
