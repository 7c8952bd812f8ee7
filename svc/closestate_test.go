package svc

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEveryPhaseAndEventLeadsWhereItShouldAndNeverBack(t *testing.T) {
	// A row has the phases after CloseWrite, Close, Abort, a failure of the socket,
	// the end of the output, a stop and the end of the I/O.
	const (
		open, ending, half, broken = phaseOpen, phaseEndingOutput, phaseHalfClosed, phaseBroken
		closing, linger, abort     = phaseClosing, phaseLingering, phaseAborting
		stop, closed               = phaseStopping, phaseClosed
	)
	want := [len(transitions)][len(transitions[0])]phase{
		open:    {ending, closing, abort, broken, open, open, open},
		ending:  {ending, closing, abort, broken, half, ending, ending},
		half:    {half, linger, abort, broken, half, half, half},
		broken:  {broken, abort, abort, broken, broken, stop, broken},
		closing: {closing, closing, abort, abort, linger, closing, closing},
		linger:  {linger, linger, abort, abort, linger, stop, linger},
		abort:   {abort, abort, abort, abort, abort, stop, abort},
		stop:    {stop, stop, stop, stop, stop, stop, closed},
		closed:  {closed, closed, closed, closed, closed, closed, closed},
	}
	var writing, closingPhases []phase
	for from := range closed + 1 {
		for event, to := range want[from] {
			var s closeState
			s.word.Store(uint32(from))
			s.apply(closeEvent(event), resetPeer)
			assert.Equal(t, to, s.phase(), "event %d in phase %d", event, from)
			assert.GreaterOrEqual(t, s.phase(), from)
			assert.True(t, s.has(resetPeer))
		}
		if from.mayWrite() {
			writing = append(writing, from)
		}
		if from.closing() {
			closingPhases = append(closingPhases, from)
		}
	}
	assert.Equal(t, []phase{open, ending, closing}, writing)
	assert.Equal(t, []phase{closing, linger, abort, stop, closed}, closingPhases)
}

func TestOnlyTheEventThatBeginsACloseChoosesHowItLingers(t *testing.T) {
	var first, second closeState
	first.apply(onClose, lingerFromProgress)
	first.apply(onClose, 0)
	assert.True(t, first.has(lingerFromProgress))
	assert.False(t, first.has(resetPeer))
	second.apply(onClose, 0)
	second.apply(onClose, lingerFromProgress|resetPeer)
	assert.False(t, second.has(lingerFromProgress))
	assert.True(t, second.has(resetPeer))
}

func TestConcurrentCloseEventsNeverUndoAnAbort(t *testing.T) {
	for range 500 {
		var s closeState
		var all sync.WaitGroup
		all.Go(func() { s.apply(onAbort, resetPeer) })
		for _, event := range []closeEvent{onCloseWrite, onClose, onOutputEnded} {
			all.Go(func() { s.apply(event, 0) })
		}
		all.Wait()
		require.Equal(t, phaseAborting, s.phase())
		require.True(t, s.has(resetPeer))
	}
}
