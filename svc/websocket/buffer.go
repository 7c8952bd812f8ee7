package websocket

import "github.com/goace/goace/msgblock"

// A buffer collects a message in pooled memory. The zero value is empty.
type buffer struct{ block *msgblock.Block }

func (b *buffer) bytes() []byte {
	if b.block == nil {
		return nil
	}
	return b.block.Bytes()
}

// grow makes room for n more bytes. It doubles the size, but to no more than ceiling
// unless n needs that.
func (b *buffer) grow(n, ceiling int) {
	if b.block != nil && b.block.Space() >= n {
		return
	}
	have := b.bytes()
	larger := msgblock.New(max(len(have)+n, min(max(2*len(have), 512), ceiling)))
	_ = larger.Append(have) // there is room
	b.block.Release()
	b.block = larger
}

// add appends p, and returns the copy.
func (b *buffer) add(p []byte, ceiling int) []byte {
	if len(p) == 0 {
		return nil
	}
	b.grow(len(p), ceiling)
	_ = b.block.Append(p) // there is room
	return b.bytes()[b.block.Len()-len(p):]
}

func (b *buffer) release() {
	b.block.Release()
	b.block = nil
}
