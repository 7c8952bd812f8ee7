package svc

import "sync/atomic"

// A phase says how far a connection is on its way to being closed. The phases are
// in order, and a connection never goes back to an earlier one.
type phase uint8

const (
	// phaseOpen lasts until anything ends.
	phaseOpen phase = iota
	// phaseEndingOutput refuses sends and writes what is queued. Input goes on.
	phaseEndingOutput
	// phaseHalfClosed has sent end of file. Input goes on.
	phaseHalfClosed
	// phaseBroken follows a failure of the socket. Input from before it is delivered.
	phaseBroken
	// phaseClosing refuses sends, discards input and writes what is queued.
	phaseClosing
	// phaseLingering has ended its output, and waits until the peer has all of it.
	phaseLingering
	// phaseAborting does no more I/O. The loop stops the connection when it next looks.
	phaseAborting
	// phaseStopping waits for the kernel to finish a write that is in flight.
	phaseStopping
	// phaseClosed begins just before HandleClose.
	phaseClosed
)

// A closeEvent moves a connection to a later phase. Any goroutine may cause the
// first three, and only the loop the others.
type closeEvent uint8

const (
	onCloseWrite closeEvent = iota
	onClose
	onAbort
	onSocketFailure
	onOutputEnded
	onStop
	onIOFinished
)

// transitions gives the phase that follows an event. An event that is not listed
// for a phase leaves the connection in it.
var transitions = [phaseClosed + 1][onIOFinished + 1]phase{
	phaseOpen:         {onCloseWrite: phaseEndingOutput, onClose: phaseClosing, onAbort: phaseAborting, onSocketFailure: phaseBroken},
	phaseEndingOutput: {onOutputEnded: phaseHalfClosed, onClose: phaseClosing, onAbort: phaseAborting, onSocketFailure: phaseBroken},
	phaseHalfClosed:   {onClose: phaseLingering, onAbort: phaseAborting, onSocketFailure: phaseBroken},
	phaseBroken:       {onClose: phaseAborting, onAbort: phaseAborting, onStop: phaseStopping},
	phaseClosing:      {onOutputEnded: phaseLingering, onAbort: phaseAborting, onSocketFailure: phaseAborting},
	phaseLingering:    {onStop: phaseStopping, onAbort: phaseAborting, onSocketFailure: phaseAborting},
	phaseAborting:     {onStop: phaseStopping},
	phaseStopping:     {onIOFinished: phaseClosed},
}

// closing reports whether the handler's next callback is HandleClose.
func (p phase) closing() bool { return p >= phaseClosing }

// mayWrite reports whether bytes may still be given to the socket.
func (p phase) mayWrite() bool { return p <= phaseEndingOutput || p == phaseClosing }

// closeOptions say how a close is carried out.
type closeOptions uint8

const (
	// lingerFromProgress counts Linger from the last time that the peer took
	// anything. Only the event that begins the close can ask for it.
	lingerFromProgress closeOptions = 1 << iota
	// resetPeer ends the connection with a TCP reset in the place of end of file.
	resetPeer
	// unconfirmed says that Linger ended, and the system could not tell what the peer has.
	unconfirmed
)

// A closeState is a connection's phase and close options. Any goroutine may use
// it. The zero value is open.
type closeState struct {
	word atomic.Uint32 // the phase in the low byte, and the options in the next
}

func (s *closeState) phase() phase { return phase(s.word.Load()) }

func (s *closeState) closing() bool { return s.phase().closing() }

func (s *closeState) has(option closeOptions) bool { return closeOptions(s.word.Load()>>8)&option != 0 }

// apply makes the transition for event, and adds the options.
func (s *closeState) apply(event closeEvent, options closeOptions) {
	for {
		old := s.word.Load()
		from := phase(old)
		if from.closing() {
			options &^= lingerFromProgress
		}
		to := max(from, transitions[from][event])
		if s.word.CompareAndSwap(old, old&^0xff|uint32(options)<<8|uint32(to)) {
			return
		}
	}
}
