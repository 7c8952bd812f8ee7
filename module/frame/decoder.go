package frame

import (
	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/msgblock"
)

// A Decoder finds the frames in the input of one connection. It is for one
// goroutine at a time, never waits and takes no lock.
//
// Call [Decoder.Feed] with each block that arrives and [Decoder.Next] until that
// returns no frame, then [Decoder.End] and Next again when the input ends.
type Decoder framing.Decoder

func (d *Decoder) inner() *framing.Decoder { return (*framing.Decoder)(d) }

// NewDecoder returns a decoder that holds no input.
func (f *Format) NewDecoder() *Decoder { return (*Decoder)(f.inner().NewDecoder()) }

// Feed adds the unread bytes of the chain b to the input. It consumes b. After
// [Decoder.End] or an error, it drops them.
func (d *Decoder) Feed(b *msgblock.Block) { d.inner().Feed(b) }

// End says that no more input will come.
func (d *Decoder) End() { d.inner().End() }

// Buffered returns the number of bytes fed and not yet returned in a frame. Once
// Next has returned no frame, more than zero means that one is incomplete.
func (d *Decoder) Buffered() int { return d.inner().Buffered() }

// Next returns the next frame, which the caller owns, or nil and no error if it
// needs more input. After [Decoder.End] and the last frame the error is [io.EOF],
// or [ErrTruncated] if part of a frame is left. Any other error is [ErrTooLarge] or
// [ErrTooShort], or comes from a split function. Later calls return the same error.
func (d *Decoder) Next() (*msgblock.Block, error) { return d.inner().Next() }

// Rest returns the input that has not been made into frames, as a chain that the
// caller owns, or nil. The decoder is then as new. It serves to change to
// another format or protocol in mid-stream.
func (d *Decoder) Rest() *msgblock.Block { return d.inner().Rest() }

// Release drops the input that the decoder holds, and leaves it as new.
func (d *Decoder) Release() { d.inner().Release() }
