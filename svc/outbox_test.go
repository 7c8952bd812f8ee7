package svc

import (
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// A recipient is a member with no connection behind it.
type recipient struct {
	member
	conn      Conn // only its address and its send queue are used
	want, got string
}

func (r *recipient) catchUp(o *outbox, sealedOnly bool) (tooSlow *Group) {
	spans, tooSlow := o.collectLocked(&r.member, sealedOnly)
	enqueueSpans(&r.conn.out, smallQueue, spans, sealedOnly)
	r.got += writeOut(&r.conn.out, math.MaxInt, 0)
	return tooSlow
}

// deliverSealed is the second half of a loop's round.
func deliverSealed(o *outbox, sealedFor []*Conn, all []*recipient) {
	for _, c := range sealedFor {
		for _, r := range all {
			if c == &r.conn {
				r.catchUp(o, true)
			}
		}
	}
	o.dropSealed()
}

func TestOutboxGivesEachMemberItsMessagesOnceAndInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var o outbox
		shards := []*shard{{group: NewGroup(GroupConfig{})}, {group: NewGroup(GroupConfig{})}}
		all := []*recipient{{}, {}, {}}
		anyShard := func(t *rapid.T) *shard { return shards[rapid.IntRange(0, 1).Draw(t, "shard")] }
		anyone := func(t *rapid.T) *recipient { return all[rapid.IntRange(0, 2).Draw(t, "member")] }
		var sealedFor []*Conn
		sealed, count := false, 0
		halfRound := func(*rapid.T) {
			if sealed = !sealed; sealed {
				sealedFor = o.seal(nil)
			} else {
				deliverSealed(&o, sealedFor, all)
			}
		}
		publish := func(t *rapid.T) {
			s, except := anyShard(t), (*Conn)(nil)
			if rapid.Bool().Draw(t, "to others") {
				except = &anyone(t).conn
			}
			count++
			message := fmt.Sprintf("%*d;", rapid.SampledFrom([]int{1, 300}).Draw(t, "width"), count)
			idle := !o.undelivered.Load()
			require.Equal(t, idle, o.add(s, []byte(message), except), "whether to wake the loop")
			for _, r := range all {
				if r.find(s.group) >= 0 && except != &r.conn {
					r.want += message
				}
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"publish": publish, "publish more": publish, "half a round": halfRound,
			"send": func(t *rapid.T) {
				r := anyone(t)
				r.catchUp(&o, false)
				require.Equal(t, r.want, r.got)
			},
			"join or leave": func(t *rapid.T) {
				r, s := anyone(t), anyShard(t)
				r.catchUp(&o, false)
				if i := r.find(s.group); i >= 0 {
					r.remove(i)
				} else {
					r.add(&r.conn, s)
				}
			},
		})
		for o.undelivered.Load() {
			halfRound(t)
		}
		for _, r := range all {
			require.Equal(t, r.want, r.got)
		}
	})
}

func TestOutboxJoinsABurstIntoOneSpan(t *testing.T) {
	var o outbox
	var r recipient
	s, unrelated := &shard{group: NewGroup(GroupConfig{})}, &shard{group: NewGroup(GroupConfig{})}
	r.add(&r.conn, s)
	for range 100 {
		o.add(s, []byte("ab"), new(Conn))
		o.add(unrelated, []byte("c"), nil)
	}
	o.seal(nil)
	defer o.dropSealed()
	spans, _ := o.collectLocked(&r.member, true)
	require.Len(t, spans, 1)
	assert.Equal(t, 200, spans[0].end-spans[0].start)
}

func TestOutboxCountsWhatASlowMemberMissesOrNamesTheGroupThatClosesIt(t *testing.T) {
	for _, policy := range []SlowPolicy{DropForSlow, CloseSlow} {
		var o outbox
		var r recipient
		s := &shard{group: NewGroup(GroupConfig{Policy: policy})}
		r.add(&r.conn, s)
		r.memberships[0].slow = true
		o.add(s, []byte("its own"), &r.conn)
		require.Nil(t, r.catchUp(&o, false), "it has missed nothing")
		for range 3 {
			o.add(s, []byte("missed"), nil)
		}
		if tooSlow := r.catchUp(&o, false); policy == CloseSlow {
			assert.Same(t, s.group, tooSlow)
		} else {
			assert.Nil(t, tooSlow)
			r.catchUp(&o, false)
			assert.Equal(t, GroupStats{Dropped: 3}, s.group.Stats())
		}
		assert.Empty(t, r.got)
		o.dropShard(s)
	}
}

func TestOutboxHoldsPublishersBackUntilItsBacklogIsDroppedOrAbandoned(t *testing.T) {
	var o outbox
	s := &shard{group: NewGroup(GroupConfig{})}
	o.add(s, make([]byte, pauseBacklog-1), nil)
	assert.Equal(t, noPressure, s.pressure)
	o.seal(nil)
	o.add(s, []byte{1}, nil)
	assert.Equal(t, pausePublishers, s.pressure, "sealed bytes count too")
	o.dropSealed()
	assert.Equal(t, noPressure, s.pressure)
	assert.True(t, o.undelivered.Load())
	o.add(s, make([]byte, pauseBacklog), nil)
	assert.Equal(t, pausePublishers, s.pressure)
	o.dropShard(s)
	assert.Zero(t, s.group.pressure.pausing.Load())
}
