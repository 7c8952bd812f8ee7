package svc

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/msgblock"
)

// An outbox holds the messages that groups have published for the members on one
// loop, until each member has them in its send queue. Publishers add to the open
// batch of a shard. Once a round the loop seals all open batches, hands each member
// views of them, and drops them.
//
// The messages are numbered in runs, across all groups, and a member knows the
// number that it has come to. So any goroutine can bring one member up to date
// early, which a send to it must do to keep its place behind what was published.
type outbox struct {
	published   atomic.Uint64 // the number of runs so far, and so that of the next
	undelivered atomic.Bool   // some batch is not empty

	mu        sync.Mutex
	open      []*shard // those whose open batch is not empty
	sealed    []*shard
	sealedEnd uint64 // the first run that is not in a sealed batch
	growing   *shard // has the latest run, which no member has been given yet
	spans     []span // reused by collect
}

// A shard is the members of a section that are on one loop. It is guarded by that
// loop's outbox.mu. Changing members takes the group's mu as well.
type shard struct {
	group   *Group
	section *section
	loop    *Loop

	members      []*membership
	open, sealed batch
	pressure     pressure
}

// A batch is encoded messages, one after the other.
type batch struct {
	bytes  *msgblock.Block
	length int // of bytes
	runs   []run
	// lastLength, up to a limit, is what the batch last held. Starting with that much room
	// saves growing by steps for each burst.
	lastLength int
}

// A run is messages that were published in a row to one shard, for the same members.
type run struct {
	number     uint64
	start, end int // in the batch's bytes
	messages   int
	except     *Conn
}

// A span is bytes of a batch that are due to one member.
type span struct {
	first, last uint64 // the numbers of its runs
	batch       *batch
	start, end  int
}

func (b *batch) append(p []byte) {
	const smallest = 256
	if b.bytes == nil || b.bytes.Append(p) != nil {
		old := b.bytes
		if b.bytes = msgblock.New(max(2*b.length, b.length+len(p), smallest, b.lastLength)); old != nil {
			_ = b.bytes.Append(old.Bytes()) // it fits
			old.Release()
		}
		_ = b.bytes.Append(p) // it fits
	}
	b.length += len(p)
}

func (b *batch) drop() {
	const mostRunsKept, mostRoomExpected = 64, 16 << 10
	b.bytes.Release()
	b.length, b.lastLength = 0, min(b.length, mostRoomExpected)
	if b.bytes, b.runs = nil, emptied(b.runs); cap(b.runs) > mostRunsKept {
		b.runs = nil
	}
}

func (s *shard) updatePressure() {
	to := noPressure
	switch backlog := s.open.length + s.sealed.length; {
	case backlog >= maxBacklog:
		to = refusePublishers
	case backlog >= pauseBacklog:
		to = pausePublishers
	}
	if to != s.pressure {
		s.group.pressure.set(&s.pressure, to)
	}
}

// add appends a copy of an encoded message for all of s but except. It reports
// whether the loop must be told to look at the outbox.
func (o *outbox) add(s *shard, encoded []byte, except *Conn) (wake bool) {
	if len(encoded) == 0 {
		return false
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	// This comes before the count of runs changes. A Writer that sees the new count then
	// catches up, which ends the run, and so it notices the next message too.
	wake = !o.undelivered.Load() && !o.undelivered.Swap(true)
	b := &s.open
	if len(b.runs) == 0 {
		o.open = append(o.open, s)
	}
	if o.growing != s || b.runs[len(b.runs)-1].except != except {
		b.runs = append(b.runs, run{number: o.published.Add(1) - 1, start: b.length, end: b.length, except: except})
		o.growing = s
	}
	b.append(encoded)
	last := &b.runs[len(b.runs)-1]
	last.end += len(encoded)
	last.messages++
	s.updatePressure()
	return wake
}

// dropShard drops the messages of a shard that has lost its last member. Its loop may
// be about to end, and would then never do that.
func (o *outbox) dropShard(s *shard) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.growing == s {
		o.growing = nil
	}
	s.open.drop()
	s.sealed.drop()
	s.updatePressure()
}

// seal closes the open batches, and appends the members that they are for to
// recipients. One that is in several groups comes several times.
func (o *outbox) seal(recipients []*Conn) []*Conn {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.dropSealedLocked() // there are some only if a callback called runtime.Goexit
	o.sealed, o.open = o.open, o.sealed
	o.sealedEnd, o.growing = o.published.Load(), nil
	for _, s := range o.sealed {
		s.sealed, s.open = s.open, s.sealed
		for _, m := range s.members {
			recipients = append(recipients, m.conn)
		}
	}
	return recipients
}

// dropSealed is called when every member has been given the sealed batches.
func (o *outbox) dropSealed() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.dropSealedLocked()
	o.undelivered.Store(len(o.open) > 0)
}

func (o *outbox) dropSealedLocked() {
	for _, s := range o.sealed {
		s.sealed.drop()
		s.updatePressure()
	}
	o.sealed = emptied(o.sealed)
}

// collectLocked returns the bytes that m has yet to get, in order, and counts them as
// given. It leaves out the open batches if sealedOnly is set. The result is valid
// until the next call. tooSlow is a group that wants the member closed instead.
func (o *outbox) collectLocked(m *member, sealedOnly bool) (spans []span, tooSlow *Group) {
	from, to := m.nextRun, o.sealedEnd
	if !sealedOnly {
		to, o.growing = o.published.Load(), nil
	}
	if from >= to {
		return nil, nil
	}
	m.nextRun, o.spans = to, emptied(o.spans)
	for _, in := range m.memberships {
		missed := o.collectBatch(in, &in.shard.sealed, from, len(m.memberships) == 1)
		if !sealedOnly {
			missed += o.collectBatch(in, &in.shard.open, from, len(m.memberships) == 1)
		}
		switch g := in.shard.group; {
		case missed == 0:
		case g.cfg.Policy == DropForSlow:
			g.dropped.Add(int64(missed))
			m.dropped = uint32(min(int64(m.dropped)+int64(missed), math.MaxUint32))
		default:
			return nil, g
		}
	}
	if len(m.memberships) > 1 {
		slices.SortFunc(o.spans, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	}
	return o.spans, nil
}

// collectBatch adds to o.spans the runs of b that are for a member, from the given
// number on. If the member is slow, it only counts their messages. Adjacent runs make
// one span, unless a run of another of the member's groups could lie between them.
func (o *outbox) collectBatch(in *membership, b *batch, from uint64, onlyGroup bool) (missed int) {
	runs := b.runs
	if len(runs) > 0 && runs[0].number < from {
		i, _ := slices.BinarySearchFunc(runs, from, func(r run, n uint64) int { return cmp.Compare(r.number, n) })
		runs = runs[i:]
	}
	var last *span
	for i := range runs {
		switch r := &runs[i]; {
		case r.except == in.conn:
		case in.slow:
			missed += r.messages
		case last != nil && last.end == r.start && (onlyGroup || last.last+1 == r.number):
			last.end, last.last = r.end, r.number
		default:
			o.spans = append(o.spans, span{first: r.number, last: r.number, batch: b, start: r.start, end: r.end})
			last = &o.spans[len(o.spans)-1]
		}
	}
	return missed
}
