package main

import (
	"slices"
	"testing"

	"github.com/goace/goace/bench/internal/trial"
)

func TestARoundPassesOnlyIfEveryMemberGetsWhatWasPublished(t *testing.T) {
	work := trial.Work{Size: 8, Publishers: 2}
	p := newPattern(work)
	inOrder, swapped, repeated := slices.Concat(p[0], p[1]), slices.Concat(p[1], p[0]), slices.Concat(p[0], p[0])
	flipped := slices.Clone(inOrder)
	flipped[15] ^= 1
	for name, test := range map[string]struct {
		received [2][]byte
		want     string
	}{
		"in order":         {[2][]byte{inOrder, inOrder}, "delivered"},
		"swapped for all":  {[2][]byte{swapped, swapped}, "delivered"},
		"short for one":    {[2][]byte{inOrder[:15], inOrder}, "waiting"},
		"swapped for one":  {[2][]byte{inOrder, swapped}, "wrong"},
		"changed for one":  {[2][]byte{inOrder, flipped}, "wrong"},
		"changed for all":  {[2][]byte{flipped, flipped}, "wrong"},
		"repeated for all": {[2][]byte{repeated, repeated}, "wrong"},
		"too long":         {[2][]byte{slices.Concat(inOrder, p[2]), inOrder}, "wrong"},
	} {
		a := newAudience(&load{Spec: trial.Spec{Work: work}, pattern: p})
		a.members = []*member{{audience: a}, {audience: a}}
		a.expectRound()
		var err error
		for i, m := range a.members {
			for piece := range slices.Chunk(test.received[i], 3+i) {
				if err == nil {
					err = m.HandleMessage(nil, piece)
				}
			}
		}
		got := "waiting"
		if err == nil && len(a.done) > 0 {
			got, err = "delivered", a.checkTranscript([][]byte{p[0], p[1]})
		}
		if err != nil {
			got = "wrong"
		}
		if got != test.want {
			t.Errorf("%s: the round is %s, want %s", name, got, test.want)
		}
	}
}
