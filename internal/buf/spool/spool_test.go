package spool_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/goace/goace/internal/buf/spool"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgblock"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func TestSpoolActsAsAQueueOfBytes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var s spool.Spool
		var model bytes.Buffer
		var taken []*msgblock.Block // kept, to show that later writes leave them alone
		var wanted []string
		defer s.Release()
		source := rand.NewChaCha8([32]byte{})
		size := rapid.OneOf(rapid.IntRange(0, 9), rapid.IntRange(1000, 3000), rapid.Just(70_000))
		fresh := func(t *rapid.T) []byte {
			p := make([]byte, size.Draw(t, "size"))
			_, _ = source.Read(p)
			model.Write(p)
			return p
		}
		t.Repeat(map[string]func(*rapid.T){
			"write": func(t *rapid.T) { s.Write(fresh(t)) },
			"add": func(t *rapid.T) {
				b := msgblock.Copy(fresh(t))
				b.SetNext(msgblock.Copy(fresh(t)))
				s.Add(b).Release()
			},
			"reserve": func(t *rapid.T) { // what is appended may be nothing, or more than was reserved
				n := min(size.Draw(t, "reserved"), 64<<10)
				room := s.Reserve(n)
				require.Empty(t, room)
				require.GreaterOrEqual(t, cap(room), n)
				s.Commit(append(room, fresh(t)...))
			},
			"claim": func(*rapid.T) { s.Claim() },
			"extend": func(t *rapid.T) {
				n := rapid.IntRange(1, 9).Draw(t, "n")
				if room := s.Extend(n, 8); room != nil {
					require.GreaterOrEqual(t, len(room), n+8)
					model.Write(room[:copy(room, "123456789"[:n])])
				}
			},
			"take": func(t *rapid.T) {
				n := size.Draw(t, "size")
				taken, wanted = append(taken, s.Take(n)), append(wanted, string(model.Next(n)))
			},
			"take front": func(*rapid.T) {
				n := len(s.Front())
				taken, wanted = append(taken, s.TakeFront()), append(wanted, string(model.Next(n)))
			},
			"read": func(t *rapid.T) {
				p := make([]byte, size.Draw(t, "size"))
				require.True(t, bytes.Equal(model.Next(len(p)), p[:s.Read(p)]))
			},
			"": func(t *rapid.T) { require.Equal(t, model.Len(), s.Len()) },
		})
		for i, b := range taken {
			require.True(t, wanted[i] == string(b.AppendTo(nil)))
			b.Release()
		}
	})
}

func TestBytesInLargeBuffersDoNotKeepThemAlive(t *testing.T) {
	var s spool.Spool
	for range 3000 {
		b := msgblock.New(64 << 10)
		require.NoError(t, b.Append([]byte{1}))
		s.Add(b).Release()
	}
	all := s.Take(s.Len())
	defer all.Release()
	assert.Equal(t, 3000, all.TotalLen())
	assert.LessOrEqual(t, all.TotalCapacity(), 4*3000)
}

func TestLargeBlockIsNotCopied(t *testing.T) {
	var s spool.Spool
	defer s.Release()
	p := make([]byte, 4<<10)
	assert.Nil(t, s.Add(msgblock.Wrap(p)))
	assert.Same(t, &p[0], &s.Front()[0])
}

func TestCommitKeepsBytesWhereTheyWereAppended(t *testing.T) {
	var s spool.Spool
	defer s.Release()
	s.Write([]byte("ab"))
	p := append(s.Reserve(2), "cd"...)
	s.Commit(p)
	require.Equal(t, "abcd", string(s.Front()))
	assert.Same(t, &p[0], &s.Front()[2])
}

func TestReserveLeavesTheSpareRoomOfACallersBlockAlone(t *testing.T) {
	var s spool.Spool
	defer s.Release()
	b := msgblock.New(100)
	require.NoError(t, b.Append([]byte("kept")))
	spare := b.Writable()
	clear(spare)
	require.Nil(t, s.Add(b))
	s.Commit(append(s.Reserve(4), "more"...))
	assert.Equal(t, make([]byte, len(spare)), spare)
	assert.Equal(t, 8, s.Len())
}

func TestUnusedReservationsDoNotPileUp(t *testing.T) {
	var s spool.Spool
	s.Commit(s.Reserve(100))
	require.Nil(t, s.Take(1), "an empty spool holds a block")
	require.Nil(t, s.Add(msgblock.CopyString("a")))
	for range 1000 {
		s.Commit(s.Reserve(100))
	}
	all := s.Take(s.Len())
	defer all.Release()
	assert.Equal(t, "a", string(all.AppendTo(nil)))
	assert.LessOrEqual(t, all.TotalCapacity(), 8<<10)
}
