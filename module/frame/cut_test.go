package frame_test

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
)

// A cutDriver does all that Cut allows a caller to do: it changes each frame, appends
// to it, and overwrites its buffer after each piece.
type cutDriver struct {
	decoder *frame.Decoder
	buffer  []byte
	frames  []string
	err     error
}

// cut takes up to limit frames, and feeds what is left of the piece.
func (c *cutDriver) cut(piece []byte, limit int) {
	c.buffer = append(c.buffer[:0], piece...)
	defer clear(c.buffer)
	rest := c.buffer
	for range limit {
		var found []byte
		if found, rest, c.err = c.decoder.Cut(rest); found == nil {
			return
		}
		c.frames = append(c.frames, string(found))
		clear(found)
		clear(append(found, 0))
	}
	c.decoder.Feed(msgblock.Copy(rest))
}

func (c *cutDriver) end(t *testing.T) ([]string, error) {
	t.Helper()
	defer c.decoder.Release()
	c.decoder.End()
	c.cut(nil, math.MaxInt)
	found, _, again := c.decoder.Cut([]byte("\x00\x00\x00\x00\n"))
	if found != nil || !errors.Is(again, c.err) {
		t.Fatalf("after %v, Cut gave %q and %v", c.err, found, again)
	}
	return c.frames, c.err
}

// cutPieces is decode with Cut. The pieces whose bits are set in fed go to Feed instead.
func cutPieces(t *testing.T, f *frame.Format, fed int, pieces ...[]byte) ([]string, error) {
	t.Helper()
	c := cutDriver{decoder: f.NewDecoder()}
	for i, p := range pieces {
		if fed>>i&1 == 1 {
			c.decoder.Feed(msgblock.Copy(p))
		} else {
			c.cut(p, math.MaxInt)
		}
	}
	return c.end(t)
}

func TestCutAgreesWithNextAtEveryPairOfOffsets(t *testing.T) {
	for _, f := range append(slices.Clone(framings), fixed(5)) {
		t.Run(f.name, func(t *testing.T) {
			format := f.format.WithMax(12)
			good := slices.Concat(f.wire(payload(5)), f.wire(nil), f.wire(payload(10)))
			last := f.wire(payload(5))
			for _, wire := range [][]byte{good, slices.Concat(good, last[:len(last)-1]), slices.Concat(last, f.wire(payload(20)), last)} {
				want, wantErr := decode(format, wire)
				require.NotEmpty(t, want)
				for i := range len(wire) + 1 {
					for j := i; j <= len(wire); j++ {
						for _, fed := range []int{0, 1 + (i+j)%7} {
							got, err := cutPieces(t, format, fed, wire[:i], wire[i:j], wire[j:])
							if !slices.Equal(want, got) || err.Error() != wantErr.Error() {
								t.Fatalf("%q cut at %d and %d, with %03b fed, gave %q and %v; want %q and %v", wire, i, j, fed, got, err, want, wantErr)
							}
						}
					}
				}
			}
		})
	}
}

func TestCutFindsLongFramesAtEveryOffset(t *testing.T) {
	message := payload(255)
	for _, f := range append(slices.Clone(framings), fixed(len(message))) {
		wire := bytes.Repeat(f.wire(message), 3)
		for i := range len(wire) + 1 {
			got, err := cutPieces(t, f.format, 0, wire[:i], wire[i:])
			if !errors.Is(err, io.EOF) || !slices.Equal(got, slices.Repeat([]string{string(message)}, 3)) {
				t.Fatalf("%s: a cut at %d gave %d frames and %v", f.name, i, len(got), err)
			}
		}
	}
}

func TestCutGivesASplitFunctionsLastToken(t *testing.T) {
	got, err := cutPieces(t, frame.Split(bufio.ScanWords), 0, []byte("  one t"), []byte("wo  la"), []byte("st"))
	assert.Equal(t, []string{"one", "two", "last"}, got)
	assert.Equal(t, io.EOF, err)
}

func TestCutCopiesOnlyAFrameThatBeganEarlier(t *testing.T) {
	message := payload(40)
	for _, f := range append(slices.Clone(framings), fixed(len(message))) {
		one := f.wire(message)
		wire, d := bytes.Repeat(one, 3), f.format.NewDecoder()
		found, _, err := d.Cut(wire[:20])
		require.NoError(t, err)
		require.Nil(t, found)
		require.Equal(t, 20, d.Buffered())
		rest := wire[20:]
		for i := range 3 {
			found, rest, err = d.Cut(rest)
			require.NoError(t, err)
			require.Equal(t, message, found)
			assert.Equal(t, i > 0, &found[0] == &wire[i*len(one)+bytes.Index(one, message)], "%s: frame %d is in place", f.name, i)
		}
		assert.Zero(t, d.Buffered()+len(rest))
		d.Release()
	}
}

func TestCutCopiesATrickleOnlyAFewTimes(t *testing.T) {
	size := testenv.Size(2 << 20)
	large := payload(size)
	for _, f := range append(slices.Clone(framings), fixed(size)) {
		if f.largest < size {
			continue
		}
		wire, c := f.wire(large), cutDriver{decoder: f.format.NewDecoder()}
		allocated := stagetest.Allocated(func() {
			for p := range slices.Chunk(wire, 100) {
				c.cut(p, math.MaxInt)
			}
		})
		c.decoder.Release()
		require.True(t, slices.Equal(c.frames, []string{string(large)}), f.name)
		assert.Less(t, allocated, uint64(10*size), f.name) // the cutDriver makes two of the copies
	}
}

func TestCutAllocatesNothingForAnAnnouncedLength(t *testing.T) {
	for _, tc := range []struct {
		format *frame.Format
		input  string
		want   error
	}{
		{frame.LengthPrefix(4, nil), "\x01\x00\x00\x00.", nil},
		{frame.LengthPrefix(4, nil), "\x01\x00\x00\x01", frame.ErrTooLarge},
		{frame.LengthPrefix(4, nil), "\xff\xff\xff\xff", frame.ErrTooLarge},
		{frame.LengthPrefix(8, nil), "\xff\xff\xff\xff\xff\xff\xff\xff", frame.ErrTooLarge},
		{frame.Varint(), "\xff\xff\xff\xff\x7f", frame.ErrTooLarge},
		{frame.Fixed(frame.DefaultMax), "..", nil},
	} {
		for _, size := range []int{1, len(tc.input)} {
			c := cutDriver{decoder: tc.format.NewDecoder()}
			allocated := stagetest.Allocated(func() {
				for p := range slices.Chunk([]byte(tc.input), size) {
					c.cut(p, math.MaxInt)
				}
			})
			c.decoder.Release()
			require.ErrorIs(t, c.err, tc.want, "%q", tc.input)
			assert.Empty(t, c.frames)
			assert.Less(t, allocated, uint64(64<<10))
		}
	}
}
