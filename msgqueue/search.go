package msgqueue

// Each search descends the tree once. They are written out, rather than built
// on one walk with a predicate, to keep indirect calls out of the inner loops.

// afterPriority returns the index after the last slot whose priority is at least p,
// or 0 if there is none.
func (t *tree[T]) afterPriority(p uint64) int {
	n, index := &t.root, t.len()
	if index == 0 || n.highest < p {
		return 0
	}
	for n.children != nil {
		c := len(n.children) - 1
		for ; n.children[c].highest < p; c-- {
			index -= n.children[c].count
		}
		n = &n.children[c]
	}
	for i := len(n.slots) - 1; n.slots[i].priority < p; i-- {
		index--
	}
	return index
}

// firstAfter returns the index of the first slot whose key is after k, or the
// tree's length if there is none. With a priority of zero in k, that is the
// first slot with a later deadline.
func (t *tree[T]) firstAfter(k key) int {
	n, index := &t.root, 0
	if n.count == 0 || !n.latest.after(k) {
		return n.count
	}
	for n.children != nil {
		c := 0
		for ; !n.children[c].latest.after(k); c++ {
			index += n.children[c].count
		}
		n = &n.children[c]
	}
	for i := 0; !n.slots[i].after(k); i++ {
		index++
	}
	return index
}

// lowestPriority returns the index of the first slot with the lowest priority.
// The tree must not be empty.
func (t *tree[T]) lowestPriority() int {
	n, index, want := &t.root, 0, t.root.lowest
	for n.children != nil {
		c := 0
		for ; n.children[c].lowest != want; c++ {
			index += n.children[c].count
		}
		n = &n.children[c]
	}
	for i := 0; n.slots[i].priority != want; i++ {
		index++
	}
	return index
}

// earliestDeadline returns the index of the first slot with the earliest
// deadline. The tree must not be empty.
func (t *tree[T]) earliestDeadline() int {
	n, index, want := &t.root, 0, t.root.earliest
	for n.children != nil {
		c := 0
		for ; n.children[c].earliest != want; c++ {
			index += n.children[c].count
		}
		n = &n.children[c]
	}
	for i := 0; n.slots[i].deadline != want; i++ {
		index++
	}
	return index
}
