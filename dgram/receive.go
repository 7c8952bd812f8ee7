package dgram

import (
	"context"

	"github.com/goace/goace/internal/sys/udp"
	"github.com/goace/goace/msgblock"
)

// Receive waits for a datagram and copies it into p. A length of 0 without an
// error is an empty datagram; one longer than p is cut and has [Header.Truncated].
func (s *Socket) Receive(ctx context.Context, p []byte) (int, Header, error) {
	one := [1]Datagram{{Data: p[:0:len(p)]}}
	_, err := s.ReceiveBatch(ctx, one[:])
	return len(one[0].Data), one[0].Header, err
}

// TryReceive is [Socket.Receive], but returns [ErrWouldBlock] instead of waiting.
func (s *Socket) TryReceive(p []byte) (int, Header, error) {
	one := [1]Datagram{{Data: p[:0:len(p)]}}
	_, err := s.TryReceiveBatch(one[:])
	return len(one[0].Data), one[0].Header, err
}

// ReceiveBlock waits for a datagram and returns it whole, in a block of its own
// size that the caller owns.
func (s *Socket) ReceiveBlock(ctx context.Context) (b *msgblock.Block, h Header, err error) {
	err = s.in.retry(ctx, s, func() (err error) {
		b, err = s.receiveBlock(false, &h)
		return err
	})
	return b, h, s.receiveError(err)
}

// TryReceiveBlock is [Socket.ReceiveBlock], but returns [ErrWouldBlock] instead of waiting.
func (s *Socket) TryReceiveBlock() (b *msgblock.Block, h Header, err error) {
	b, err = s.receiveBlock(false, &h)
	return b, h, s.receiveError(err)
}

// ReceiveBatch waits for a datagram, and fills the start of batch with it and with
// others that have arrived. It returns how many, which with an error is 0. Each
// element's Data needs capacity for the longest datagram expected.
//
// Unless [Config.NoOffload] is set, a batch of two or more lets the socket read
// ahead from then on. If a reactor watches it, receive until [ErrWouldBlock].
func (s *Socket) ReceiveBatch(ctx context.Context, batch []Datagram) (n int, err error) {
	err = s.in.retry(ctx, s, func() (err error) {
		n, err = s.receiveBatch(batch)
		return err
	})
	return n, s.receiveError(err)
}

// TryReceiveBatch is [Socket.ReceiveBatch], but returns [ErrWouldBlock] instead of waiting.
func (s *Socket) TryReceiveBatch(batch []Datagram) (int, error) {
	n, err := s.receiveBatch(batch)
	return n, s.receiveError(err)
}

func (s *Socket) receiveError(err error) error {
	if err == nil {
		return nil
	}
	local, peer := s.addrs()
	return opError("read", local, peer, err)
}

func (s *Socket) receiveBatch(batch []Datagram) (n int, err error) {
	if err := s.beginReceive(false, len(batch)); err != nil {
		return 0, err
	}
	for ; n < len(batch) && s.sys.Pending(); n++ {
		d := &batch[n]
		data, header := s.sys.Peek()
		d.Header = Header(*header)
		d.Data = d.Data[:copy(d.Data[:cap(d.Data)], data)]
		d.Truncated = d.Truncated || len(d.Data) < len(data)
		s.consumeLocked(&d.Header)
	}
	s.endReceive(n)
	return n, nil
}

func (s *Socket) receiveBlock(forServer bool, h *Header) (*msgblock.Block, error) {
	limit := 1
	if forServer {
		limit = udp.ReceiveBatch
	}
	if err := s.beginReceive(forServer, limit); err != nil {
		return nil, err
	}
	data, header := s.sys.Peek()
	b := msgblock.Copy(data)
	*h = Header(*header)
	s.consumeLocked(h)
	s.endReceive(1)
	return b, nil
}

// beginReceive reads up to limit messages if none are pending, so that s.sys.Peek
// returns a datagram for this socket. With a limit of 0 it only checks the socket's
// state. If it succeeds, it holds stateMu and receiveMu until endReceive.
func (s *Socket) beginReceive(forServer bool, limit int) error {
	s.stateMu.RLock()
	s.receiveMu.Lock()
	err := s.usableLocked()
	if err == nil && s.served && !forServer {
		err = ErrServed
	}
	for skipped := 0; err == nil && limit > 0 && !s.sys.Pending(); skipped += s.skipUnwantedLocked() {
		if limit > 1 {
			s.sys.EnableGRO()
		}
		if err = ErrWouldBlock; skipped < maxUnwanted {
			err = s.sys.Read(limit)
		}
	}
	if err != nil {
		s.receiveMu.Unlock()
		s.stateMu.RUnlock()
	}
	return err
}

// consumeLocked counts and drops the pending datagram that has just been copied out with
// header h, and completes h.
func (s *Socket) consumeLocked(h *Header) {
	h.DropsBefore = s.sys.TakeDrops()
	if h.Truncated {
		s.truncated.Add(1)
	}
	s.sys.Skip()
	s.skipUnwantedLocked()
}

func (s *Socket) endReceive(taken int) {
	s.received.Add(int64(taken))
	s.in.setPending(s.sys.Pending())
	s.receiveMu.Unlock()
	s.stateMu.RUnlock()
}

// maxUnwanted is how many unwanted datagrams one call skips before it gives up.
// Otherwise a flood of them would hold stateMu, and so block Close, for ever.
const maxUnwanted = 4096

// skipUnwantedLocked drops pending datagrams up to the first that isUnwanted does not
// reject, and returns how many.
func (s *Socket) skipUnwantedLocked() (n int) {
	for ; s.isUnwanted != nil && s.sys.Pending(); n++ {
		if _, h := s.sys.Peek(); !s.isUnwanted(h) {
			break
		}
		s.sys.Skip()
	}
	return n
}
