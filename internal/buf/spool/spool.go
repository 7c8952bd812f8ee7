// Package spool queues a stream of bytes in blocks, so that the memory which it
// keeps alive stays within a small multiple of its length however the bytes come.
package spool

import (
	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/msgblock"
)

const (
	// Blocks shorter than worthKeeping are cheaper to copy than to link.
	worthKeeping = 1 << 10
	// A block that keeps more than maxWaste times its length alive is copied.
	maxWaste = 4

	minGrowth, maxGrowth = 2 << 10, 64 << 10
)

// A Spool is a queue of bytes. The zero value is empty. It takes no lock.
type Spool struct {
	head, tail *msgblock.Block
	length     int
	ownTail    bool // the tail was made here, so bytes may be appended to it
	// claimed is how many bytes at the end of the tail count as written in the block, but
	// are free for Extend. That spares each short addition the block's own checks.
	claimed int32
}

// Len returns the number of bytes queued.
func (s *Spool) Len() int { return s.length }

// Add queues the chain b. It returns the views that it copied instead of
// keeping, for the caller to release where their hooks can safely run.
func (s *Spool) Add(b *msgblock.Block) (spent *msgblock.Block) {
	s.unclaim()
	for b != nil {
		next := b.Next()
		if s.keeps(b) {
			b.SetNext(nil)
			s.link(b, false)
		} else {
			s.Write(b.Bytes())
			b.SetNext(spent)
			spent = b
		}
		b = next
	}
	return spent
}

func (s *Spool) keeps(b *msgblock.Block) bool {
	switch n := b.Len(); {
	case n == 0, b.Capacity() > minGrowth && (chain.WasteLimit{Ratio: maxWaste}).Exceeded(n, b.Capacity()):
		return false
	case s.head == nil:
		return true
	default:
		return n >= worthKeeping && n > s.space()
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
		_ = s.tail.Append(p[:n]) // it fits
		s.length += n
		p = p[n:]
	}
}

// grow adds an empty block with room for n bytes, or for maxGrowth if that is less.
func (s *Spool) grow(n int) {
	s.link(msgblock.New(min(max(n, s.length, minGrowth), maxGrowth)), true)
}

// Extend queues n bytes that the caller must fill in at once, if space that has been
// claimed has room for them and for slack more. It returns that room, or else nil.
func (s *Spool) Extend(n, slack int) []byte {
	claimed := int(s.claimed)
	if claimed < n+slack {
		return nil
	}
	s.claimed, s.length = int32(claimed-n), s.length+n
	p := s.tail.Bytes()
	return p[len(p)-claimed:]
}

// Claim gives Extend the space in the last block, until any other method is called.
func (s *Spool) Claim() {
	if s.ownTail && s.claimed == 0 && s.tail.Len()+s.tail.Space() == s.tail.Size() && s.tail.Refs() == 1 {
		s.claimed = int32(s.tail.Space())
		_ = s.tail.AdvanceWrite(int(s.claimed)) // that is its space
	}
}

// unclaim moves the last block's write offset back to the end of the queued bytes.
func (s *Spool) unclaim() {
	if s.claimed > 0 {
		n := s.tail.Len() - int(s.claimed)
		s.claimed = 0
		s.tail.Reset()             // which keeps the bytes
		_ = s.tail.AdvanceWrite(n) // it had more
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

// TakeFront removes and returns the first block, or nil.
func (s *Spool) TakeFront() *msgblock.Block { return s.Take(len(s.Front())) }

// Read moves bytes into p and counts them.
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
