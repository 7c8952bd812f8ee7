package timerq

import "time"

type key struct {
	when time.Duration
	seq  uint64
}

func (k key) before(other key) bool {
	return k.when < other.when || k.when == other.when && k.seq < other.seq
}

type entry struct {
	key
	timer *Timer
}

// heap is four-way with the keys inline: sifting compares neighbours in memory
// and makes no interface calls, which container/heap would.
type heap []entry

const fanOut = 4

func (h *heap) push(t *Timer) {
	*h = append(*h, entry{})
	t.position = int32(len(*h))
	h.fix(t)
}

// fix moves t to the place for its present deadline.
func (h heap) fix(t *Timer) {
	t.heapWhen = t.due.when
	h.sift(int(t.position)-1, entry{t.due, t})
}

func (h *heap) remove(t *Timer) {
	i, last := int(t.position)-1, len(*h)-1
	moved := (*h)[last]
	(*h)[last] = entry{}
	*h = (*h)[:last]
	if i != last {
		h.sift(i, moved)
	}
	t.position = 0
}

// sift puts e into the hole at i, sifting in whichever direction is needed.
func (h heap) sift(i int, e entry) {
	for i > 0 && e.before(h[(i-1)/fanOut].key) {
		h.place(i, h[(i-1)/fanOut])
		i = (i - 1) / fanOut
	}
	for first := i*fanOut + 1; first < len(h); first = i*fanOut + 1 {
		least := first
		for child := first + 1; child < min(first+fanOut, len(h)); child++ {
			if h[child].before(h[least].key) {
				least = child
			}
		}
		if !h[least].before(e.key) {
			break
		}
		h.place(i, h[least])
		i = least
	}
	h.place(i, e)
}

func (h heap) place(i int, e entry) {
	h[i] = e
	e.timer.position = int32(i) + 1
}
