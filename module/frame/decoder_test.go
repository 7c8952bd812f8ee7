package frame_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
)

// Two frames of each power of two ± 4 bytes are cut at every offset while they are
// small, and then at each offset near either end of a frame or near a power of two.
func TestBoundaries(t *testing.T) {
	for _, power := range []int{1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1 << 10, 1 << 11, 1 << 12, 1 << 13, 1 << 14, 1 << 15, 1 << 16} {
		if power > testenv.Size(1<<16) {
			break
		}
		for size := max(power-4, 0); size <= power+4; size++ {
			message := payload(size)
			want := []string{string(message), string(message)}
			for i, f := range append(framings, fixed(max(size, 1))) {
				// The formats take turns at the large sizes.
				if size > f.largest || f.name == "fixed" && size == 0 || power > 16 && (i+size)%3 != 0 {
					continue
				}
				wire := bytes.Repeat(f.wire(message), 2)
				for cut := range len(wire) + 1 {
					near := func(offset int) bool { return max(cut-offset, offset-cut) <= 9 }
					if power > 128 && !near(0) && !near(power) && !near(len(wire)/2) && !near(len(wire)) {
						continue
					}
					if got, err := decode(f.format, wire[:cut], wire[cut:]); !errors.Is(err, io.EOF) || !slices.Equal(got, want) {
						t.Fatalf("%s: frames of %d bytes cut at %d gave %d frames and %v", f.name, size, cut, len(got), err)
					}
				}
			}
		}
	}
}

func TestQuadraticDecoding(t *testing.T) {
	size, piece := testenv.Size(8<<20), 1<<10
	large := payload(size)
	for _, f := range append(framings, fixed(size)) {
		if f.largest < size {
			continue
		}
		t.Run(f.name, func(t *testing.T) {
			wire, d := f.wire(large), f.format.NewDecoder()
			var frames []*msgblock.Block
			allocated := stagetest.Allocated(func() {
				for p := range slices.Chunk(wire, piece) {
					d.Feed(msgblock.Wrap(p))
					frames, _ = take(d, frames)
				}
			})
			require.True(t, slices.Equal(texts(frames), []string{string(large)}))
			require.Less(t, allocated, uint64(6*size))
		})
	}
}

func TestQuadraticDecodingOfAnAnnouncedLengthAllocatesNothingForIt(t *testing.T) {
	for _, tc := range []struct {
		format *frame.Format
		input  string
		want   error
	}{
		{frame.LengthPrefix(4, nil), "\x01\x00\x00\x00.", nil},
		{frame.LengthPrefix(4, nil), "\x01\x00\x00\x01", frame.ErrTooLarge},
		{frame.LengthPrefix(8, nil), "\xff\xff\xff\xff\xff\xff\xff\xff", frame.ErrTooLarge},
		{frame.Varint(), "\xff\xff\xff\xff\x7f", frame.ErrTooLarge},
		{frame.Varint(), "\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80", frame.ErrTooLarge},
		{frame.Fixed(frame.DefaultMax), ".", nil},
	} {
		d := tc.format.NewDecoder()
		var err error
		allocated := stagetest.Allocated(func() {
			d.Feed(msgblock.CopyString(tc.input))
			_, err = d.Next()
		})
		d.Release()
		require.ErrorIs(t, err, tc.want, "%q", tc.input)
		require.Less(t, allocated, uint64(64<<10))
	}
}

func TestTenTimesTheInputCostsTenTimesAsMuch(t *testing.T) {
	for _, f := range []*frame.Format{frame.Varint(), frame.LF()} {
		for name, pieces := range map[string]func(n int) [][]byte{
			"one frame, byte by byte": func(n int) [][]byte {
				return slices.Collect(slices.Chunk([]byte(encode(t, f, msgblock.Copy(payload(n)))), 1))
			},
			"many frames behind a cut one": func(n int) [][]byte {
				wire := bytes.Repeat([]byte(encode(t, f, msgblock.CopyString("abc"))), n)
				return [][]byte{wire[:2], wire[2:]}
			},
		} {
			t.Run(name, func(t *testing.T) {
				stagetest.Linear(t, 2000, func(n int) {
					_, err := decode(f, pieces(n)...)
					require.ErrorIs(t, err, io.EOF)
				})
			})
		}
	}
}

func TestSplitFunctionSeesABacklogOfTinyBlocksOnlyAFewTimes(t *testing.T) {
	for _, n := range []int{5000, 50_000} {
		seen := 0
		d := frame.Split(func(data []byte, atEOF bool) (int, []byte, error) {
			seen += len(data)
			return bufio.ScanLines(data, atEOF)
		}).NewDecoder()
		for range n {
			d.Feed(msgblock.CopyString("a"))
		}
		d.End()
		frames, err := take(d, nil)
		require.ErrorIs(t, err, io.EOF)
		require.Len(t, texts(frames)[0], n)
		require.Less(t, seen, 6*n)
	}
}

func TestOnlyAFrameThatSpansBlocksIsCopied(t *testing.T) {
	for _, f := range append(framings, fixed(3)) {
		wire := bytes.Repeat(f.wire([]byte("abc")), 4)
		cut := len(wire)/4 + 2
		d := f.format.NewDecoder()
		d.Feed(msgblock.Wrap(wire[:cut]))
		frames, _ := take(d, nil)
		d.Feed(msgblock.Wrap(wire[cut:]))
		frames, _ = take(d, frames)
		require.Zero(t, d.Buffered())
		copy(wire, bytes.ToUpper(wire))
		require.Equal(t, []string{"ABC", "abc", "ABC", "ABC"}, texts(frames), f.name)
	}
}

func TestWaitingDecoderKeepsNoInputBlockAlive(t *testing.T) {
	d, live := frame.LF().NewDecoder(), 0
	defer d.Release()
	for range 100 {
		b := msgblock.New(64 << 10)
		require.NoError(t, b.Append([]byte("a")))
		live++
		b.Attach(nil, func() { live-- })
		d.Feed(b)
		frames, err := take(d, nil)
		require.NoError(t, err)
		require.Empty(t, frames)
		require.Zero(t, live)
	}
	require.Equal(t, 100, d.Buffered())
}

func TestInputThatEndsInsideAFrameIsAnError(t *testing.T) {
	for _, f := range append(framings, fixed(3)) {
		one := f.wire([]byte("abc"))
		for n := 1; n < len(one); n++ {
			got, err := decode(f.format, one, one[:n])
			require.ErrorIs(t, err, frame.ErrTruncated, f.name)
			require.Equal(t, []string{"abc"}, got)
		}
	}
	_, err := decode(frame.LengthPrefix(1, nil), []byte("\x05ab"))
	require.ErrorContains(t, err, "3 of its 6 bytes arrived")
}

func TestMaximumIsExactHoweverTheInputIsCut(t *testing.T) {
	for _, f := range framings {
		limit := 20
		if f.name == "split" {
			limit++ // it counts the prefix too
		}
		wire := slices.Concat(f.wire(payload(20)), f.wire(payload(21)), f.wire(nil))
		for piece := 1; piece <= len(wire); piece++ {
			got, err := decode(f.format.WithMax(limit), slices.Collect(slices.Chunk(wire, piece))...)
			require.ErrorIs(t, err, frame.ErrTooLarge, f.name)
			require.Equal(t, []string{string(payload(20))}, got)
		}
	}
}

func TestEndlessLineIsRefusedAndLaterInputDropped(t *testing.T) {
	d := frame.LF().WithMax(100).NewDecoder()
	defer d.Release()
	var err error
	for range 1000 {
		d.Feed(msgblock.Copy(payload(10)))
		_, err = d.Next()
	}
	require.EqualError(t, err, "frame: too large: no end within the limit of 100 bytes")
	require.LessOrEqual(t, d.Buffered(), 110)
}

func TestMisbehavingSplitFunctions(t *testing.T) {
	for want, split := range map[string]bufio.SplitFunc{
		"frame: split: broken":      func([]byte, bool) (int, []byte, error) { return 0, nil, errors.New("broken") },
		"advanced by 4 of 3 bytes":  func([]byte, bool) (int, []byte, error) { return 4, nil, nil },
		"advanced by -1 of 3 bytes": func([]byte, bool) (int, []byte, error) { return -1, nil, nil },
		io.ErrNoProgress.Error():    func(p []byte, _ bool) (int, []byte, error) { return 0, p, nil },
		frame.ErrTruncated.Error():  func([]byte, bool) (int, []byte, error) { return 0, nil, nil },
	} {
		_, err := decode(frame.Split(split), []byte("abc"))
		require.ErrorContains(t, err, want)
	}

	got, err := decode(frame.Split(func([]byte, bool) (int, []byte, error) {
		return 0, []byte("last"), bufio.ErrFinalToken
	}), []byte("abc"))
	require.Equal(t, io.EOF, err)
	require.Equal(t, []string{"last"}, got)
}

func TestRestIsExactlyWhatFollowsTheLastFrame(t *testing.T) {
	wire := append([]byte("first\n"), payload(40)...)
	for cut := range wire {
		d := frame.LF().NewDecoder()
		d.Feed(msgblock.Copy(wire[:cut]))
		d.Feed(msgblock.Copy(wire[cut:]))
		b, err := d.Next()
		require.NoError(t, err)
		require.Equal(t, "first", stagetest.Text(b))
		require.Equal(t, string(payload(40)), stagetest.Text(d.Rest()))
		require.Nil(t, d.Rest())
	}
}

func TestImpossibleFormatsPanic(t *testing.T) {
	require.Panics(t, func() { frame.LengthPrefix(3, binary.BigEndian) })
	require.Panics(t, func() { frame.Delimiter("") })
	require.Panics(t, func() { frame.Fixed(0) })
	require.Panics(t, func() { frame.Split(nil) })
	require.Panics(t, func() { frame.LF().WithMax(-1) })
}
