package svc_test

import (
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestShortAndLongFramesKeepTheirOrder(t *testing.T) {
	each(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{Framing: frame.Varint()}, new(probe))
		// Either side of the limits for framing on the stack and for copying into the queue.
		sizes := []int{0, 512, 513, 1, 1023, 100, 1024, 511, 40 << 10, 7, 2049}
		var want []byte
		for i := range 8 * len(sizes) {
			message := flood[i:][:sizes[i%len(sizes)]]
			want = append(binary.AppendUvarint(want, uint64(len(message))), message...)
			cut := len(message)
			if i%3 == 0 {
				cut /= 2
			}
			b := msgblock.Copy(message[:cut])
			if cut < len(message) {
				b.SetNext(msgblock.Copy(message[cut:]))
			}
			require.NoError(r, c.Send(b))
		}
		require.NoError(r, c.Close())
		p.ExpectLast(string(want))
	})
}

func TestShortFrameIsQueuedBeforeItsReleaseHookRuns(t *testing.T) {
	eachPlain(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{Framing: frame.LF()}, new(probe))
		b := msgblock.CopyString("message")
		b.Attach(nil, func() {
			assert.NoError(r, c.Send(msgblock.CopyString("hook")))
			assert.NoError(r, c.Close())
		})
		assert.NoError(r, c.Send(b))
		p.ExpectLast("message\nhook\n")
	})
}

func TestRefusedShortFrameIsConsumedAndLeavesNothing(t *testing.T) {
	eachPlain(t, func(r *rig) {
		c, p := r.connect(svc.ConnConfig{Framing: frame.LF()}, new(probe))
		refuse := func(text string, want error) {
			b, released := msgblock.CopyString(text), false
			b.Attach(nil, func() { released = true })
			require.ErrorIs(r, c.Send(b), want)
			assert.True(r, released)
		}
		refuse("two\nlines", frame.ErrUnencodable)
		r.send(c, "good")
		require.NoError(r, c.Close())
		refuse("late", svc.ErrClosed)
		p.ExpectLast("good\n")
	})
}
