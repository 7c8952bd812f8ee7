// Package spool queues a stream of bytes in blocks. It copies small pieces together,
// so that the memory which it keeps alive stays within a small multiple of its
// length, whatever the sizes of the pieces.
package spool

import (
	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/msgblock"
)

const (
	// Blocks shorter than minLinked are cheaper to copy than to link.
	minLinked = 1 << 10
	// A block that keeps more than maxWaste times its length alive is copied.
	maxWaste = 4

	minGrowth, maxGrowth = 2 << 10, 64 << 10
)

// A Spool is a queue of bytes. The zero value is empty. It takes no lock.
type Spool struct {
	head, tail *msgblock.Block
	length     int
	ownTail    bool // the tail was made here, so bytes may be appended to it
	// claimed is the number of free bytes at the end of the tail that Claim has marked
	// as written in the block. Extend hands them out by lowering this count, which is
	// cheaper than calling the block's methods for each short message. Methods that
	// use the blocks in any other way call unclaim first.
	claimed int32
}

// Len returns the number of bytes queued.
func (s *Spool) Len() int { return s.length }

// Add queues the chain b and consumes it. It returns the views that it copied
// instead of linking. The caller must release those, at a point where their release
// hooks can safely run, such as outside its own lock.
func (s *Spool) Add(b *msgblock.Block) (toRelease *msgblock.Block) {
	s.unclaim()
	for b != nil {
		next := b.Next()
		if s.shouldLink(b) {
			b.SetNext(nil)
			s.link(b, false)
		} else {
			s.Write(b.Bytes())
			b.SetNext(toRelease)
			toRelease = b
		}
		b = next
	}
	return toRelease
}

func (s *Spool) shouldLink(b *msgblock.Block) bool {
	switch n := b.Len(); {
	case n == 0, b.Capacity() > minGrowth && (chain.WasteLimit{Ratio: maxWaste}).Exceeded(n, b.Capacity()):
		return false
	case s.head == nil:
		return true
	default:
		return n >= minLinked && n > s.space()
	}
}

func (s *Spool) space() int {
	if !s.ownTail {
		return 0
	}
	return s.tail.Space()
}

func (s *Spool) link(b *msgblock.Block, own bool) {
	if s.head == nil {
		s.head = b
	} else {
		s.tail.SetNext(b)
	}
	s.tail, s.ownTail = b, own
	s.length += b.Len()
}

// Write queues a copy of p.
func (s *Spool) Write(p []byte) {
	s.unclaim()
	if s.ownTail && s.tail.Append(p) == nil {
		s.length += len(p)
		return
	}
	for len(p) > 0 {
		if s.space() == 0 {
			s.grow(len(p))
		}
		n := min(len(p), s.space())
		_ = s.tail.Append(p[:n]) // cannot fail: n is at most the space
		s.length += n
		p = p[n:]
	}
}

// grow adds an empty block with room for n bytes, or for maxGrowth if that is less.
func (s *Spool) grow(n int) {
	s.link(msgblock.New(min(max(n, s.length, minGrowth), maxGrowth)), true)
}

// Extend queues n bytes, and returns a slice whose first n bytes the caller must
// fill in at once. The caller may overwrite slack more, which are not queued. If
// fewer than n+slack bytes are left from the last Claim, Extend queues nothing and
// returns nil.
func (s *Spool) Extend(n, slack int) []byte {
	claimed := int(s.claimed)
	if claimed < n+slack {
		return nil
	}
	s.claimed, s.length = int32(claimed-n), s.length+n
	p := s.tail.Bytes()
	return p[len(p)-claimed:]
}

// Claim makes the free space of the last block available to Extend, until the bytes
// are next added to, read or taken in another way. It does nothing unless the spool
// made that block, has consumed none of it and holds its only view.
func (s *Spool) Claim() {
	if s.ownTail && s.claimed == 0 && s.tail.Len()+s.tail.Space() == s.tail.Size() && s.tail.Refs() == 1 {
		s.claimed = int32(s.tail.Space())
		_ = s.tail.AdvanceWrite(int(s.claimed)) // cannot fail: that is exactly the space
	}
}

// unclaim moves the last block's write offset back to the end of the queued bytes.
func (s *Spool) unclaim() {
	if s.claimed > 0 {
		n := s.tail.Len() - int(s.claimed)
		s.claimed = 0
		_ = s.tail.Truncate(n) // cannot fail: the claimed bytes are unread
	}
}

// Reserve returns an empty slice at the end of the queue with capacity for n
// bytes, where n is at most 64 KiB. Append to it and pass the result to Commit.
func (s *Spool) Reserve(n int) []byte {
	s.unclaim()
	if s.ownTail {
		if space := s.tail.Writable(); len(space) >= n {
			return space[:0]
		}
	}
	s.grow(n)
	return s.tail.Writable()[:0]
}

// Commit queues p, which was appended to the result of Reserve and may be empty.
func (s *Spool) Commit(p []byte) {
	switch {
	case s.length == 0 && len(p) == 0:
		s.head.Release()
		*s = Spool{}
	case s.tail.AdvanceWrite(len(p)) == nil:
		s.length += len(p)
	default: // p outgrew the reservation, so append moved it elsewhere
		s.Write(p)
	}
}

// Take removes the first n bytes, or all if there are fewer, and returns them as
// a chain that the caller owns, or nil.
func (s *Spool) Take(n int) *msgblock.Block {
	if n <= 0 {
		return nil
	}
	s.unclaim()
	taken := s.head
	if n >= s.length {
		*s = Spool{}
		return taken
	}
	taken, s.head, _ = s.head.Split(n) // n is within the chain
	s.length -= n
	return taken
}

// Front returns the bytes of the first block, which stay queued.
func (s *Spool) Front() []byte {
	if s.head == nil {
		return nil
	}
	s.unclaim()
	return s.head.Bytes()
}

// TakeFront removes and returns the first block, or nil. It cannot be rewound to
// bytes that have left the spool before.
func (s *Spool) TakeFront() *msgblock.Block { return chain.HideRead(s.Take(len(s.Front()))) }

// Read moves bytes into p and returns their number.
func (s *Spool) Read(p []byte) (n int) {
	s.unclaim()
	for n < len(p) && s.head != nil {
		copied := copy(p[n:], s.head.Bytes())
		s.head = s.head.Discard(copied)
		n += copied
	}
	if s.length -= n; s.head == nil {
		*s = Spool{}
	}
	return n
}

// Release drops everything.
func (s *Spool) Release() { s.Take(s.length).Release() }
