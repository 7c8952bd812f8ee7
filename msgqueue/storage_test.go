package msgqueue

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// checkSubtree checks the count and bounds of every node from n down. It returns the
// values in order, the number of leaves and the height.
func checkSubtree(t *testing.T, n *node[int]) (values []int, leaves, height int) {
	want := emptyBounds()
	for _, s := range n.slots {
		want.include(s.key)
		values, leaves = append(values, s.value), 1
	}
	for i := range n.children {
		c := &n.children[i]
		below, l, h := checkSubtree(t, c)
		values, leaves, height = append(values, below...), leaves+l, max(height, h)
		want.lowest, want.highest = min(want.lowest, c.lowest), max(want.highest, c.highest)
		want.earliest = min(want.earliest, c.earliest)
		if c.latest.after(want.latest) {
			want.latest = c.latest
		}
	}
	if n.bounds != want || n.count != len(values) || n.count == 0 || n.width() > fanout {
		t.Fatalf("node of width %d has count %d and %+v, want %d and %+v", n.width(), n.count, n.bounds, len(values), want)
	}
	return values, leaves, height + 1
}

func TestTreeStaysExactAndCompactAsItGrowsAndShrinks(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var tr tree[int]
	var want []int
	next := 0
	for _, target := range []int{8000, 2000, 4000, 300, 20, 1, 500} {
		for len(want) != target {
			if grow := len(want) < target; len(want) == 0 || grow == (random.IntN(4) > 0) {
				i := random.IntN(len(want) + 1)
				next++
				tr.insert(i, &slot[int]{key{random.Uint64N(500), time.Duration(random.IntN(500))}, entry[int]{value: next}})
				want = slices.Insert(want, i, next)
			} else {
				i := random.IntN(len(want))
				require.Equal(t, want[i], tr.remove(i).value)
				want = slices.Delete(want, i, i+1)
			}
		}
		values, leaves, height := checkSubtree(t, &tr.root)
		require.Equal(t, want, values)
		require.LessOrEqual(t, leaves, 1+target/(fanout/4))
		require.LessOrEqual(t, 1<<(2*(height-1)), 4*target, "height %d", height)
	}
}

func TestEmptyRingGivesBackTheMemoryOfABurst(t *testing.T) {
	q, batch := New(Config[int]{}), make([]int, 2*maxIdleRing)
	require.NoError(t, q.TryEnqueueBatch(Tail, batch))
	_, err := q.TryDequeueBatch(Head, batch)
	require.NoError(t, err)
	require.Zero(t, cap(q.ring.buf))
}
