package dgram

import (
	"context"
	"fmt"
	"math"
	"net"
	"net/netip"
	"syscall"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/sys/udp"
	"github.com/goace/goace/msgblock"
)

// Send sends p, which may be empty, as one datagram. It waits while the kernel's
// send buffer is full.
func (s *Socket) Send(ctx context.Context, p []byte, h Header) error {
	_, err := s.SendBatch(ctx, []Datagram{{h, p}})
	return err
}

// TrySend is [Socket.Send], but returns [ErrWouldBlock] instead of waiting.
func (s *Socket) TrySend(p []byte, h Header) error {
	_, err := s.TrySendBatch([]Datagram{{h, p}})
	return err
}

// SendBlock is [Socket.Send] for the unread bytes of a chain, of any length or nil.
// It consumes b, whether or not it fails.
func (s *Socket) SendBlock(ctx context.Context, b *msgblock.Block, h Header) error {
	b, err := s.flatten(b, &h)
	if err != nil {
		return err
	}
	defer b.Release()
	return s.Send(ctx, b.Bytes(), h)
}

// TrySendBlock is [Socket.SendBlock], but returns [ErrWouldBlock] instead of
// waiting. It consumes b then too.
func (s *Socket) TrySendBlock(b *msgblock.Block, h Header) error {
	b, err := s.flatten(b, &h)
	if err != nil {
		return err
	}
	defer b.Release()
	return s.TrySend(b.Bytes(), h)
}

// SendBatch sends the datagrams in order, and waits while the kernel's send buffer
// is full. It returns how many it sent; if those are not all, the error is that of
// the next one. Neighbours with the same header and length cost the least.
func (s *Socket) SendBatch(ctx context.Context, batch []Datagram) (sent int, err error) {
	err = s.out.retry(ctx, s, func() error {
		n, err := s.sendBatch(batch[sent:])
		sent += n
		return err
	})
	return sent, s.batchError(batch[sent:], err)
}

// TrySendBatch is [Socket.SendBatch], but returns [ErrWouldBlock] instead of waiting.
func (s *Socket) TrySendBatch(batch []Datagram) (int, error) {
	sent, err := s.sendBatch(batch)
	return sent, s.batchError(batch[sent:], err)
}

func (s *Socket) batchError(unsent []Datagram, err error) error {
	if err == nil || len(unsent) == 0 {
		return s.sendError(inetaddr.Addr{}, err)
	}
	return s.sendError(unsent[0].Peer, err)
}

func (s *Socket) sendError(to inetaddr.Addr, err error) error {
	if err == nil {
		return nil
	}
	local, peer := s.addrs()
	if to != (inetaddr.Addr{}) {
		peer = to
	}
	return opError("write", local, peer, err)
}

func (s *Socket) sendOnce(batch []Datagram) (sent int, err error) {
	s.stateMu.RLock()
	defer s.stateMu.RUnlock()
	for err = s.usableLocked(); err == nil && sent < len(batch); {
		var n int
		n, err = s.sendChunkLocked(batch[sent:min(sent+udp.SendBatch, len(batch))])
		sent += n
	}
	s.sent.Add(int64(sent))
	return sent, err
}

// sendChunkLocked sends as far as the first datagram that is invalid or fails.
func (s *Socket) sendChunkLocked(chunk []Datagram) (int, error) {
	var route udp.Route
	var invalid error
	batch := udp.NewBatch()
	for i := range chunk {
		d := &chunk[i]
		if i == 0 || d.Header != chunk[i-1].Header {
			route, invalid = s.routeLocked(&d.Header)
		}
		if invalid == nil && len(d.Data) > udp.MaxPayload4 {
			invalid = s.checkLengthLocked(len(d.Data), &route)
		}
		if invalid != nil {
			break
		}
		batch.Add(d.Data, &route)
	}
	n, err := s.sys.Send(batch)
	if err == nil {
		err = invalid
	}
	return n, err
}

// routeLocked checks h and returns those of its addresses that must be passed to the
// kernel.
func (s *Socket) routeLocked(h *Header) (route udp.Route, err error) {
	var none inetaddr.Addr
	to := unmap(h.Peer)
	if peer := s.sys.Peer(); peer != none {
		if to != none && !namesPeer(to, s.sys.Local(), peer) {
			err = sock.Matching(ErrConnected, net.ErrWriteToConnected)
		} else if h.UseInterface || h.UseTrafficClass {
			err = s.overrideLocked(&route, h)
		}
		return route, err
	}
	if to == none {
		to = s.group
	} else if to.IsAny() {
		to = s.sys.ThisMachine(to)
	}
	ip, source := to.IP(), h.Local.Unmap()
	switch {
	case to.Port() == 0:
		return route, refusedSend(ErrNoPeer, syscall.EINVAL)
	case !s.sys.CanSendTo(ip), source.IsValid() && source.Is4() != ip.Is4():
		return route, familyError(ip)
	}
	route.Peer = to
	if source != s.sys.Local().IP() {
		route.Source = source
	}
	if h.Interface != 0 && (ip.IsMulticast() || ip == netip.AddrFrom4([4]byte{255, 255, 255, 255}) ||
		source.Is6() && source.IsLinkLocalUnicast()) {
		route.Interface = h.Interface
	}
	if h.UseInterface || h.UseTrafficClass {
		err = s.overrideLocked(&route, h)
	}
	return route, err
}

// overrideLocked adds to route the interface and the traffic class that h asks for.
func (s *Socket) overrideLocked(route *udp.Route, h *Header) error {
	if h.UseInterface && h.Interface != 0 {
		if h.Interface < 0 || h.Interface > math.MaxInt32 {
			return fmt.Errorf("%w: index %d", ErrNoInterface, h.Interface)
		}
		route.Interface, route.InterfaceRequired = h.Interface, true
	}
	if h.UseTrafficClass {
		route.TrafficClass, route.HasTrafficClass = h.TrafficClass, true
	}
	return s.sys.CheckRoute(route)
}

func (s *Socket) checkLengthLocked(length int, route *udp.Route) error {
	limit := udp.MaxPayload6
	if route.Peer.IP().Is4() || s.sys.Peer().IP().Is4() {
		limit = udp.MaxPayload4
	}
	if length > limit {
		return refusedSend(fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTooLarge, length, limit), syscall.EMSGSIZE)
	}
	return nil
}

// checkSend returns the error of sending length bytes with h, if that is known without a
// system call.
func (s *Socket) checkSend(length int, h *Header) error {
	s.stateMu.RLock()
	defer s.stateMu.RUnlock()
	if err := s.usableLocked(); err != nil {
		return err
	}
	route, err := s.routeLocked(h)
	if err != nil {
		return err
	}
	return s.checkLengthLocked(length, &route)
}

// flatten consumes a chain and, if it can be sent with h, returns its bytes in one block.
func (s *Socket) flatten(b *msgblock.Block, h *Header) (*msgblock.Block, error) {
	if err := s.checkSend(b.TotalLen(), h); err != nil {
		b.Release()
		return nil, s.sendError(h.Peer, err)
	}
	if b != nil && b.Next() == nil {
		return b, nil
	}
	return compact(b), nil
}

// compact consumes a chain and returns a block of just its unread bytes.
func compact(chain *msgblock.Block) *msgblock.Block {
	whole := msgblock.New(chain.TotalLen())
	for b := range chain.All() {
		_ = whole.Append(b.Bytes()) // it was made to fit
	}
	chain.Release()
	return whole
}
