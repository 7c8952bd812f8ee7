// Package chain holds the operations on chains of blocks that several packages need,
// and that are no part of msgblock's public API.
package chain

import "github.com/goace/goace/msgblock"

// A WasteLimit says how much memory a queue lets a message keep alive. A small view of
// a large buffer keeps all of that buffer, so a queue copies a message that exceeds
// its limit. The queue's memory is then bounded by a multiple of the bytes in it.
type WasteLimit struct {
	Ratio int // capacity allowed for each byte in use
	Slack int // further bytes of capacity allowed, since freeing so few is not worth a copy
}

// Exceeded reports whether a message of used bytes, which keeps capacity bytes of
// memory alive, is over the limit and should be copied.
func (l WasteLimit) Exceeded(used, capacity int) bool {
	return int64(capacity-l.Slack) > int64(used)*int64(l.Ratio)
}

// SplitWritten consumes the first n unread bytes of the chain b. It returns the views
// that have nothing left to write, for the caller to release, and the rest. Either
// may be nil.
func SplitWritten(b *msgblock.Block, n int) (written, rest *msgblock.Block) {
	var last *msgblock.Block
	for rest = b; rest != nil && rest.Len() <= n; rest = rest.Next() {
		last, n = rest, n-rest.Len()
	}
	if rest != nil {
		_ = rest.AdvanceRead(n) // cannot fail: the loop stopped at a view with more than n bytes
	}
	if last == nil {
		return nil, rest
	}
	last.SetNext(nil)
	return b, rest
}

// HideRead makes b's view start at its read offset, so that its next owner can neither
// rewind to the bytes in front nor overwrite them while another view shows them. It
// consumes b, which may be nil, and returns the chain. No bytes are copied.
func HideRead(b *msgblock.Block) *msgblock.Block {
	if b == nil || b.Rewind(1) != nil {
		return b
	}
	_ = b.AdvanceRead(1) // cannot fail: it undoes the rewind
	if b.Len() > 0 {
		front, rest, _ := b.Split(0) // cannot fail: zero is within every chain
		front.Release()
		return rest
	}
	empty, _ := b.Slice(0, 0) // nor can this
	empty.SetNext(b.Next())
	b.SetNext(nil)
	b.Release()
	return empty
}
