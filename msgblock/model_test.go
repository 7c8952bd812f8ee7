package msgblock_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/goace/goace/msgblock"
)

func drawBytes(t *rapid.T, most int) []byte {
	return rapid.SliceOfN(rapid.ByteMin(1), 0, most).Draw(t, "bytes")
}

func drawInt(t *rapid.T, least, most int) int { return rapid.IntRange(least, most).Draw(t, "n") }

// plainBuffer and plainView are what a Block would be without pools, counts or
// lazy zeroing.
type plainBuffer struct {
	mem  []byte
	size int
}

type plainView struct {
	*plainBuffer
	read, write int
	block       *msgblock.Block
}

func (v *plainView) space() int { return max(v.size-v.write, 0) }

func TestViewsMatchModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := drawInt(t, 0, 140)
		views := []*plainView{{plainBuffer: &plainBuffer{make([]byte, size), size}, block: msgblock.New(size)}}
		defer func() {
			for _, v := range views {
				v.block.Release()
			}
		}()
		on := func(action func(*rapid.T, *plainView)) func(*rapid.T) {
			return func(t *rapid.T) { action(t, views[drawInt(t, 0, len(views)-1)]) }
		}
		agree := func(t *rapid.T, allowed bool, err error) bool {
			require.Equal(t, allowed, err == nil, err)
			return allowed
		}
		t.Repeat(map[string]func(*rapid.T){
			"Append": on(func(t *rapid.T, v *plainView) {
				if p := drawBytes(t, 40); agree(t, len(p) <= v.space(), v.block.Append(p)) {
					v.write += copy(v.mem[v.write:], p)
				}
			}),
			"Writable": on(func(t *rapid.T, v *plainView) {
				got, want, p := v.block.Writable(), v.mem[v.write:v.write+v.space()], drawBytes(t, 9)
				require.Equal(t, want, got)
				copy(got, p)
				copy(want, p)
			}),
			"AdvanceWrite": on(func(t *rapid.T, v *plainView) {
				if n := drawInt(t, -1, v.space()+1); agree(t, n >= 0 && n <= v.space(), v.block.AdvanceWrite(n)) {
					v.write += n
				}
			}),
			"AdvanceRead": on(func(t *rapid.T, v *plainView) {
				if n := drawInt(t, -1, v.write+1); agree(t, n >= 0 && v.read+n <= v.write, v.block.AdvanceRead(n)) {
					v.read += n
				}
			}),
			"Rewind": on(func(t *rapid.T, v *plainView) {
				if n := drawInt(t, -1, v.read+1); agree(t, n >= 0 && n <= v.read, v.block.Rewind(n)) {
					v.read -= n
				}
			}),
			"Truncate": on(func(t *rapid.T, v *plainView) {
				if v.block.Refs() > 1 {
					return // that makes a window, which TestChainsMatchModel covers
				}
				if n := drawInt(t, -1, v.write+1); agree(t, n >= 0 && v.read+n <= v.write, v.block.Truncate(n)) {
					v.write = v.read + n
				}
			}),
			"Resize": on(func(t *rapid.T, v *plainView) {
				if n := drawInt(t, -1, 300); agree(t, n >= v.write, v.block.Resize(n)) {
					v.mem, v.size = append(v.mem, make([]byte, max(n-len(v.mem), 0))...), n
				}
			}),
			"Crunch": on(func(_ *rapid.T, v *plainView) {
				v.block.Crunch()
				v.read, v.write = 0, copy(v.mem, v.mem[v.read:v.write])
			}),
			"Reset": on(func(_ *rapid.T, v *plainView) {
				v.block.Reset()
				v.read, v.write = 0, 0
			}),
			"Duplicate": on(func(_ *rapid.T, v *plainView) {
				views = append(views, &plainView{v.plainBuffer, v.read, v.write, v.block.Duplicate()})
			}),
			"Clone": on(func(_ *rapid.T, v *plainView) {
				mem := make([]byte, len(v.mem))
				copy(mem, v.mem[:max(v.size, v.write)])
				views = append(views, &plainView{&plainBuffer{mem, v.size}, v.read, v.write, v.block.Clone()})
			}),
			"Release": on(func(_ *rapid.T, v *plainView) {
				if len(views) > 1 {
					v.block.Release()
					views = slices.DeleteFunc(views, func(other *plainView) bool { return other == v })
				}
			}),
			"": func(t *rapid.T) {
				refs := map[*plainBuffer]int{}
				for _, v := range views {
					refs[v.plainBuffer]++
				}
				for _, v := range views {
					b := v.block
					require.Equal(t, v.mem[v.read:v.write], b.Bytes())
					require.Equal(t,
						[...]int{v.write - v.read, v.size, v.space(), len(v.mem), refs[v.plainBuffer]},
						[...]int{b.Len(), b.Size(), b.Space(), b.Capacity(), b.Refs()})
				}
			},
		})
	})
}

// A message is a chain and the bytes that it should hold.
type message struct {
	chain *msgblock.Block
	want  []byte
}

// However chains are cut, joined and written, none changes another's bytes, and
// each buffer is freed once.
func TestChainsMatchModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var messages []*message
		buffers := 0
		add := func(b *msgblock.Block, want []byte) {
			if b != nil {
				messages = append(messages, &message{b, slices.Clone(want)})
			}
		}
		create := func(t *rapid.T) {
			p := drawBytes(t, 30)
			b := msgblock.New(len(p) + drawInt(t, 0, 10))
			require.NoError(t, b.Append(p))
			buffers++
			b.Attach(nil, func() { buffers-- })
			add(b, p)
		}
		// take removes a message, which the action adds back in some form.
		take := func(t *rapid.T) (*msgblock.Block, []byte) {
			if len(messages) == 0 {
				create(t)
			}
			i := drawInt(t, 0, len(messages)-1)
			m := messages[i]
			messages = slices.Delete(messages, i, i+1)
			return m.chain, m.want
		}
		last := func(b *msgblock.Block) *msgblock.Block {
			for b.Next() != nil {
				b = b.Next()
			}
			return b
		}
		// Duplicates and the source of a slice can overwrite each other by design,
		// so a run either makes them or writes in place to shared buffers.
		aliasing := rapid.Bool().Draw(t, "aliasing")
		writable := func(b *msgblock.Block) bool { return !aliasing || b.Refs() == 1 }

		t.Repeat(map[string]func(*rapid.T){
			"New": create,
			"Split": func(t *rapid.T) {
				b, want := take(t)
				n := drawInt(t, 0, len(want))
				front, rest, err := b.Split(n)
				require.NoError(t, err)
				add(front, want[:n])
				add(rest, want[n:])
			},
			"Share": func(t *rapid.T) {
				b, want := take(t)
				add(b, want)
				add(b.Clone(), want)
				if aliasing {
					offset := drawInt(t, 0, len(want))
					n := drawInt(t, 0, len(want)-offset)
					slice, err := b.Slice(offset, n)
					require.NoError(t, err)
					add(slice, want[offset:offset+n])
					add(b.Duplicate(), want)
				}
			},
			"Join": func(t *rapid.T) {
				b, want := take(t)
				next, more := take(t)
				last(b).SetNext(next)
				add(b, slices.Concat(want, more))
			},
			"Prepend": func(t *rapid.T) {
				b, want := take(t)
				p := drawBytes(t, 6)
				add(b.Prepend(p), slices.Concat(p, want))
			},
			"Discard": func(t *rapid.T) {
				b, want := take(t)
				n := drawInt(t, 0, len(want))
				add(b.Discard(n), want[n:])
			},
			"Read": func(t *rapid.T) {
				b, want := take(t)
				p := make([]byte, drawInt(t, 0, len(want)))
				n, err := b.Read(p)
				require.NoError(t, err)
				require.True(t, n == len(p) && bytes.HasPrefix(want, p))
				add(b, want[n:])
			},
			"Write": func(t *rapid.T) {
				b, want := take(t)
				p := drawBytes(t, 20)
				_, err := b.Write(p)
				require.NoError(t, err)
				add(b, slices.Concat(want, p))
			},
			"Truncate": func(t *rapid.T) {
				b, want := take(t)
				if end := last(b); end.Len() > 0 {
					cut := drawInt(t, 1, end.Len())
					require.NoError(t, end.Truncate(end.Len()-cut))
					p := drawBytes(t, end.Space())
					require.NoError(t, end.Append(p))
					want = slices.Concat(want[:len(want)-cut], p)
				}
				add(b, want)
			},
			"Rewind": func(t *rapid.T) {
				b, want := take(t)
				n := drawInt(t, 0, b.Len())
				window, err := b.Slice(n, b.Len()-n)
				require.NoError(t, err)
				require.ErrorIs(t, window.Rewind(1), msgblock.ErrRange)
				window.Release()
				require.NoError(t, b.AdvanceRead(n))
				require.NoError(t, b.Rewind(n))
				add(b, want)
			},
			"Refill": func(t *rapid.T) {
				b, want := take(t)
				if end := last(b); writable(end) {
					if rapid.Bool().Draw(t, "reset") {
						want = want[:len(want)-end.Len()]
						end.Reset()
					}
					end.Crunch()
					p := drawBytes(t, end.Space())
					require.NoError(t, end.Append(p))
					want = slices.Concat(want, p)
				}
				add(b, want)
			},
			"": func(t *rapid.T) {
				for _, m := range messages {
					require.Equal(t, string(m.want), text(m.chain))
				}
			},
		})
		for _, m := range messages {
			m.chain.Release()
		}
		require.Zero(t, buffers)
	})
}
