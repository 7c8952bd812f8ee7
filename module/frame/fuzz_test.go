package frame_test

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
)

// decodeUnevenly feeds input in pieces of random size, some of them chained or
// empty, and takes a random number of frames between them.
func decodeUnevenly(t *testing.T, f *frame.Format, input []byte, random *rand.Rand) ([]string, error) {
	d, scale := f.NewDecoder(), 2<<random.IntN(10)
	defer d.Release()
	piece := func() *msgblock.Block {
		n := min(random.IntN(scale+1), len(input))
		defer func() { input = input[n:] }()
		return msgblock.Copy(input[:n])
	}
	var frames []*msgblock.Block
	for len(input) > 0 {
		b := piece()
		if random.IntN(4) == 0 {
			b.SetNext(piece())
		}
		d.Feed(b)
		for range random.IntN(4) {
			if b, _ := d.Next(); b != nil {
				require.Nil(t, b.Next(), "a frame is one block")
				frames = append(frames, b)
			}
		}
	}
	d.End()
	frames, err := take(d, frames)
	return texts(frames), err
}

// cutUnevenly gives pieces of random size to Cut or to Feed. It may stop taking frames
// in the middle of a piece and feed the rest, as a paused connection does.
func cutUnevenly(t *testing.T, f *frame.Format, input []byte, random *rand.Rand) ([]string, error) {
	c, scale := cutDriver{decoder: f.NewDecoder()}, 2<<random.IntN(10)
	for len(input) > 0 {
		piece := input[:min(random.IntN(scale+1), len(input))]
		input = input[len(piece):]
		switch random.IntN(6) {
		case 0:
			c.decoder.Feed(msgblock.Copy(piece))
		case 1:
			c.decoder.Feed(msgblock.Copy(piece))
			if b, _ := c.decoder.Next(); b != nil {
				c.frames = append(c.frames, stagetest.Text(b))
			}
		case 2:
			c.cut(piece, random.IntN(3))
		default:
			c.cut(piece, math.MaxInt)
		}
	}
	return c.end(t)
}

// keptHeaders has the fuzzed framings whose messages come back with their length filled in.
var keptHeaders = map[string]frame.Header{
	"MySQL": mysql, "PostgreSQL": postgres, "Modbus": modbus,
	"trailer": {LengthOffset: 2, LengthSize: 1, Adjust: 2, Keep: true},
}

// FuzzFramers checks Next and Cut for each format against a bufio.Scanner, that cutting
// the input changes nothing, and that whatever is encoded is decoded as it was.
func FuzzFramers(f *testing.F) {
	all := append(slices.Clone(framings), fixed(1), fixed(7),
		framing{format: frame.Delimiter("aba"), split: splitAt("aba")},
		framing{name: "split", format: frame.Split(bufio.ScanWords), split: bufio.ScanWords},
		framing{name: "split", format: frame.Split(bufio.ScanRunes), split: bufio.ScanRunes},
		headed("long header", frame.Header{LengthOffset: 35, LengthSize: 2, Size: 40, Adjust: -40}))
	for _, name := range slices.Sorted(maps.Keys(keptHeaders)) {
		all = append(all, headed(name, keptHeaders[name]))
	}
	for i, kind := range all {
		f.Add([]byte("\x00\x01a ab\r\naba\xff<<<>\n"), uint8(i), uint8(3), uint64(i))
		if kind.wire != nil {
			f.Add(slices.Concat(kind.wire(payload(200)), kind.wire(nil), kind.wire(payload(255))), uint8(i), uint8(0), uint64(i))
		}
	}
	f.Fuzz(func(t *testing.T, input []byte, which, limit uint8, seed uint64) {
		kind, random := all[int(which)%len(all)], rand.New(rand.NewPCG(seed, 0))
		scanner := bufio.NewScanner(bytes.NewReader(input))
		scanner.Buffer(make([]byte, len(input)+1), 0)
		var want []string
		left := len(input)
		scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
			advance, token, err := kind.split(data, atEOF)
			left -= advance
			return advance, token, err
		})
		for scanner.Scan() {
			want = append(want, scanner.Text())
		}

		format := kind.format.WithMax(int(limit))
		for _, decodeIn := range []func(*testing.T, *frame.Format, []byte, *rand.Rand) ([]string, error){decodeUnevenly, cutUnevenly} {
			got, err := decodeIn(t, format, input, random)
			if kind.name != "split" { // a split function may skip input sooner when it is cut
				whole, wholeErr := decode(format, input)
				require.Equal(t, whole, got)
				require.Equal(t, errors.Is(wholeErr, frame.ErrTooLarge), errors.Is(err, frame.ErrTooLarge))
			}
			switch {
			case errors.Is(err, frame.ErrTooShort):
				require.ErrorIs(t, scanner.Err(), frame.ErrTooShort)
				require.Equal(t, want, got)
			case errors.Is(err, frame.ErrTooLarge):
				require.True(t, left > 0 || limit > 0, "refused input that is in order")
				require.True(t, slices.Equal(want[:len(got)], got))
			case left > 0:
				require.ErrorIs(t, err, frame.ErrTruncated)
				require.Equal(t, want, got)
			default:
				require.Equal(t, io.EOF, err)
				require.Equal(t, want, got)
			}
		}

		if b, err := format.Encode(msgblock.Copy(input)); err == nil && kind.name != "split" {
			got, err := decodeUnevenly(t, format, bytes.Repeat([]byte(stagetest.Text(b)), 2), random)
			require.Equal(t, io.EOF, err)
			message := string(input)
			if h, kept := keptHeaders[kind.name]; kept {
				message = string(withLength(h, slices.Clone(input)))
			}
			require.Equal(t, []string{message, message}, got)
		} else {
			b.Release()
		}
	})
}
