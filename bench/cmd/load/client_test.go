package main

import (
	"slices"
	"testing"

	"github.com/goace/goace/bench/internal/trial"
	"github.com/goace/goace/msgblock"
)

func TestClientCountsOnlyTheBytesThatItSent(t *testing.T) {
	work := trial.Work{Size: 8, Window: 2}
	l := &load{Spec: trial.Spec{Work: work}, pattern: newPattern(work)}
	sent := slices.Concat(l.pattern[0], l.pattern[1])
	flipped := slices.Clone(sent)
	flipped[15] ^= 1
	for name, test := range map[string]struct {
		reply   []byte
		replies int
		wrong   bool
	}{
		"whole":    {sent, 2, false},
		"short":    {sent[:15], 1, false},
		"changed":  {flipped, 1, true},
		"repeated": {slices.Concat(l.pattern[0], l.pattern[0]), 1, true},
		"unasked":  {slices.Concat(sent, l.pattern[2]), 2, true},
	} {
		cl := l.newClient(func(*client) error { return nil })
		cl.seen, cl.sent, l.replies = 0, 2, 0
		var err error
		for piece := range slices.Chunk(test.reply, 3) {
			if err == nil {
				err = cl.HandleInput(nil, msgblock.Copy(piece))
			}
		}
		if l.replies != test.replies || (err != nil) != test.wrong {
			t.Errorf("%s: %d replies and error %v", name, l.replies, err)
		}
	}
}
