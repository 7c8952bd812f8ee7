package svc

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/internal/buf/spool"
	"github.com/goace/goace/msgblock"
)

// In one round of its loop, a connection is given no further piece of input once it
// has had inputShare bytes, and no further message at twice that. Each message counts
// for messageCost bytes on top of its own, so that tiny ones are bounded too.
const (
	inputShare  = 64 << 10
	messageCost = 16
)

// An input holds what a connection has read and not yet delivered, and the reasons
// for not delivering it. Any goroutine may use the flags and the pauses. The rest
// is the loop's own.
type input struct {
	buffer *inputBuffer  // nil while nothing is held
	word   atomic.Uint32 // inputFlags, and above them the count of pauses

	used  uint16 // of the share, in units of messageCost
	round uint8  // the round in which it was used
	// backlogged says that input, or its end, may be waiting here rather than in the kernel.
	backlogged bool
}

type inputFlag uint32

const (
	upgrading   inputFlag = 1 << iota // from StartTLS until HandleSecure
	shutdownDue                       // HandleShutdown has yet to be called
	mailboxFull                       // too many messages wait for Workers
	reframeDue                        // the framing has changed, and the decoder has not

	outputReframed // coldParts.format replaces the configuration's
	inputReframed  // and so does coldParts.inputFormat

	keepReading // congestion does not hold input up
	peerEnded   // the socket has given end of file
	inputEnded  // the handler has been given all that it will get
	awaitsRound // the connection is in its loop's list for the next round
	inGrace     // the engine is shutting down, and waits a little for the first input

	onePause
	pauses = ^(onePause - 1)

	holdsInput = pauses | upgrading | shutdownDue | mailboxFull | reframeDue
)

func (in *input) loadFlags() inputFlag { return inputFlag(in.word.Load()) }
func (in *input) is(f inputFlag) bool  { return in.loadFlags()&f != 0 }
func (in *input) set(f inputFlag)      { in.word.Or(uint32(f)) }
func (in *input) clear(f inputFlag)    { in.word.And(^uint32(f)) }

// pause adds one to the count of pauses, which stops at its maximum.
func (in *input) pause() {
	for old := in.word.Load(); old <= math.MaxUint32-uint32(onePause); old = in.word.Load() {
		if in.word.CompareAndSwap(old, old+uint32(onePause)) {
			return
		}
	}
}

// resume undoes one pause, if there is one.
func (in *input) resume() {
	for old := in.word.Load(); old >= uint32(onePause); old = in.word.Load() {
		if in.word.CompareAndSwap(old, old-uint32(onePause)) {
			return
		}
	}
}

// flowing reports whether nothing holds input back, given the state of the send queue.
func (in *input) flowing(congested bool) bool {
	f := in.loadFlags()
	return f&holdsInput == 0 && (!congested || f&keepReading != 0)
}

// usedIn returns the part of the share that has been used in this round.
func (in *input) usedIn(round uint8) int {
	if in.round != round {
		return 0
	}
	return int(in.used)
}

// hasShare reports whether another piece may be delivered in this round.
func (in *input) hasShare(round uint8) bool { return in.usedIn(round) < inputShare/messageCost }

// messagesLeft returns how many more messages may be delivered in this round.
func (in *input) messagesLeft(round uint8) int { return 2*inputShare/messageCost - in.usedIn(round) }

// charge counts a piece's bytes, or messages, against this round's share.
func (in *input) charge(round uint8, bytes, messages int) {
	used := in.usedIn(round) + min(bytes, inputShare)/messageCost + messages
	in.round, in.used = round, uint16(min(used, math.MaxUint16))
}

// An inputBuffer comes from a pool, so that an idle connection has none.
type inputBuffer struct {
	decoder framing.Decoder // has the earlier bytes
	held    spool.Spool     // has those that the decoder has not seen
}

var inputBuffers = sync.Pool{New: func() any { return new(inputBuffer) }}

func (in *input) needBuffer(format *framing.Format) *inputBuffer {
	if in.buffer == nil {
		if in.buffer = inputBuffers.Get().(*inputBuffer); format != nil {
			in.buffer.decoder = *format.NewDecoder()
		}
	}
	return in.buffer
}

// decoder returns the decoder for format, which is valid until shrink or release.
func (in *input) decoder(format *framing.Format) *framing.Decoder {
	return &in.needBuffer(format).decoder
}

// hold keeps b for later, and consumes it. format is the connection's, or nil.
func (in *input) hold(format *framing.Format, b *msgblock.Block) {
	in.needBuffer(format).held.Add(b).Release()
}

// unread puts b in front of the held bytes, behind those of the decoder, and consumes it.
func (in *input) unread(format *framing.Format, b *msgblock.Block) {
	if b.TotalLen() == 0 {
		b.Release()
		return
	}
	held := &in.needBuffer(format).held
	later := held.Take(held.Len())
	held.Add(b).Release()
	held.Add(later).Release()
}

// takeAll removes the bytes that the decoder has and those that are held, and the buffer.
func (in *input) takeAll() *msgblock.Block {
	if in.buffer == nil {
		return nil
	}
	defer in.release()
	in.unread(nil, in.buffer.decoder.Rest())
	return in.buffer.held.Take(in.held())
}

// held returns the number of bytes that are held and have not been decoded.
func (in *input) held() int {
	if in.buffer == nil {
		return 0
	}
	return in.buffer.held.Len()
}

// inDecoder returns the number of bytes that the decoder has and has not returned.
func (in *input) inDecoder() int {
	if in.buffer == nil {
		return 0
	}
	return in.buffer.decoder.Buffered()
}

// reserved returns the room that the decoder keeps for the rest of a frame.
func (in *input) reserved() int {
	if in.buffer == nil {
		return 0
	}
	return in.buffer.decoder.Spare()
}

// peek returns the first held piece, which stays held.
func (in *input) peek() []byte {
	if in.buffer == nil {
		return nil
	}
	return in.buffer.held.Front()
}

// takePiece removes the first held piece. There must be one.
func (in *input) takePiece() *msgblock.Block { return in.buffer.held.TakeFront() }

// shrink gives the buffer back if it is empty. A decoder that has failed or ended
// must be kept instead, as a new one would forget that.
func (in *input) shrink() {
	if in.held() == 0 && in.inDecoder() == 0 {
		in.release()
	}
}

// release drops all that is held.
func (in *input) release() {
	if b := in.buffer; b != nil {
		in.buffer = nil
		b.held.Release()
		b.decoder.Release()
		*b = inputBuffer{}
		inputBuffers.Put(b)
	}
}
