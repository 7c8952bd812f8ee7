package msgqueue

import (
	"math"
	"slices"
	"time"
)

const (
	fanout   = 16 // the most slots in a leaf, or children in a branch
	maxSpare = 64 // emptied leaves, and as many branches, kept for reuse
)

// A key is what a message is ordered by.
type key struct {
	priority uint64
	deadline time.Duration
}

// after reports whether k has a later deadline than o, or the same deadline
// and a lower priority.
func (k key) after(o key) bool {
	return k.deadline > o.deadline || k.deadline == o.deadline && k.priority < o.priority
}

// bounds holds the extremes of a set of keys, so that a search can skip a subtree
// without reading it.
type bounds struct {
	lowest, highest uint64        // priorities
	earliest        time.Duration // deadline
	latest          key           // no key in the set is after it
}

func emptyBounds() bounds {
	return bounds{
		lowest:   math.MaxUint64,
		earliest: math.MaxInt64,
		latest:   key{priority: math.MaxUint64, deadline: math.MinInt64},
	}
}

func (b *bounds) include(k key) {
	b.lowest = min(b.lowest, k.priority)
	b.highest = max(b.highest, k.priority)
	b.earliest = min(b.earliest, k.deadline)
	if k.after(b.latest) {
		b.latest = k
	}
}

// mayDependOn reports whether removing k from the set could change its bounds.
func (b *bounds) mayDependOn(k key) bool {
	return k.priority == b.lowest || k.priority == b.highest || k.deadline == b.earliest || k == b.latest
}

// A slot is a queued message with its sort key.
type slot[T any] struct {
	key
	entry[T]
}

// A tree is a sequence of slots, addressed by index, held in a B+ tree. The
// sequence need not be sorted: each node knows the bounds of the keys below
// it, which is enough to find in logarithmic time what a scan would find.
type tree[T any] struct {
	root          node[T]
	spareSlots    freeList[slot[T]]
	spareChildren freeList[node[T]]
}

// A node is a branch if it has children, and otherwise a leaf. Children are
// held by value, so that choosing among them reads one run of memory.
type node[T any] struct {
	count int // slots in or below the node
	bounds
	slots    []slot[T]
	children []node[T]
}

func (n *node[T]) width() int { return len(n.slots) + len(n.children) }

// summarise recomputes the node's count and bounds.
func (n *node[T]) summarise() {
	b := emptyBounds()
	lowest, highest, earliest, latest := b.lowest, b.highest, b.earliest, b.latest
	count := len(n.slots)
	for i := range n.slots {
		k := n.slots[i].key
		lowest, highest, earliest = min(lowest, k.priority), max(highest, k.priority), min(earliest, k.deadline)
		if k.after(latest) {
			latest = k
		}
	}
	for i := range n.children {
		c := &n.children[i]
		count += c.count
		lowest, highest, earliest = min(lowest, c.lowest), max(highest, c.highest), min(earliest, c.earliest)
		if c.latest.after(latest) {
			latest = c.latest
		}
	}
	n.count, n.bounds = count, bounds{lowest, highest, earliest, latest}
}

// locate returns the child that holds index i, and the index within it. An
// index at the very end belongs to the last child.
func (n *node[T]) locate(i int) (child, within int) {
	last := len(n.children) - 1
	if start := n.count - n.children[last].count; i >= start {
		return last, i - start
	}
	for i >= n.children[child].count {
		i -= n.children[child].count
		child++
	}
	return child, i
}

func (t *tree[T]) len() int { return t.root.count }

func (t *tree[T]) at(i int) *slot[T] {
	n := &t.root
	for n.children != nil {
		var c int
		c, i = n.locate(i)
		n = &n.children[c]
	}
	return &n.slots[i]
}

// insert puts a copy of s at index i.
func (t *tree[T]) insert(i int, s *slot[T]) {
	if t.root.count == 0 {
		t.root.bounds = emptyBounds()
	}
	t.insertBelow(&t.root, i, s)
	if t.root.width() > fanout {
		right := t.split(&t.root)
		t.root = node[T]{children: append(t.spareChildren.get(), t.root, right)}
		t.root.summarise()
	}
}

func (t *tree[T]) insertBelow(n *node[T], i int, s *slot[T]) {
	if n.children == nil {
		if n.slots == nil {
			n.slots = t.spareSlots.get()
		}
		n.slots = slices.Insert(n.slots, i, *s)
	} else {
		c, within := n.locate(i)
		child := &n.children[c]
		t.insertBelow(child, within, s)
		if child.width() > fanout {
			n.children = slices.Insert(n.children, c+1, t.split(child))
		}
	}
	n.count++
	n.include(s.key)
}

// split moves the second half of n to a new node.
func (t *tree[T]) split(n *node[T]) (right node[T]) {
	half, end := n.width()/2, n.width()
	if n.children == nil {
		right.slots = append(t.spareSlots.get(), n.slots[half:]...)
		n.slots = slices.Delete(n.slots, half, end)
	} else {
		right.children = append(t.spareChildren.get(), n.children[half:]...)
		n.children = slices.Delete(n.children, half, end)
	}
	n.summarise()
	right.summarise()
	return right
}

// remove takes out the slot at index i.
func (t *tree[T]) remove(i int) (s slot[T]) {
	t.removeBelow(&t.root, i, &s)
	for len(t.root.children) == 1 {
		children := t.root.children
		t.root = children[0]
		t.spareChildren.put(children)
	}
	return s
}

// removeBelow moves slot i of n to out, and reports whether n's bounds changed.
func (t *tree[T]) removeBelow(n *node[T], i int, out *slot[T]) bool {
	stale := true
	if n.children == nil {
		*out = n.slots[i]
		n.slots = slices.Delete(n.slots, i, i+1)
	} else {
		c, within := n.locate(i)
		stale = t.removeBelow(&n.children[c], within, out)
		if n.children[c].width() <= fanout/4 {
			t.mergeChild(n, c)
		}
	}
	if !stale || !n.mayDependOn(out.key) {
		n.count--
		return false
	}
	before := n.bounds
	n.summarise()
	return n.bounds != before
}

// mergeChild drops child c of n if it is empty, or else merges it with a neighbour
// if the two fit in one node. That keeps the tree's size and height in proportion to
// what it holds now.
func (t *tree[T]) mergeChild(n *node[T], c int) {
	if n.children[c].count > 0 {
		fits := func(right int) bool {
			return right > 0 && right < len(n.children) &&
				n.children[right-1].width()+n.children[right].width() < fanout
		}
		if fits(c + 1) {
			c++
		} else if !fits(c) {
			return
		}
		left, right := &n.children[c-1], &n.children[c]
		left.slots = append(left.slots, right.slots...)
		left.children = append(left.children, right.children...)
		left.summarise()
	}
	t.spareSlots.put(n.children[c].slots)
	t.spareChildren.put(n.children[c].children)
	n.children = slices.Delete(n.children, c, c+1)
}

// A freeList keeps the arrays of removed nodes for reuse.
type freeList[E any] [][]E

func (s *freeList[E]) get() []E {
	last := len(*s) - 1
	if last < 0 {
		return make([]E, 0, fanout+1) // a node overflows by one before it splits
	}
	array := (*s)[last]
	*s = slices.Delete(*s, last, last+1)
	return array
}

func (s *freeList[E]) put(array []E) {
	if array != nil && len(*s) < maxSpare {
		clear(array)
		*s = append(*s, array[:0])
	}
}
