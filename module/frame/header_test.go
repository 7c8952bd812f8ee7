package frame_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
)

var (
	mysql    = frame.Header{LengthSize: 3, Order: binary.LittleEndian, Size: 4, Keep: true}
	postgres = frame.Header{LengthOffset: 1, LengthSize: 4, Adjust: -4, Keep: true}
	modbus   = frame.Header{LengthOffset: 4, LengthSize: 2, Size: 7, Adjust: -1, Keep: true}
)

var protocols = []struct {
	name   string
	header frame.Header
	frames []string
}{
	// COM_QUERY, an OK packet, an empty packet and COM_QUIT.
	{"MySQL", mysql, []string{"\x09\x00\x00\x00\x03SELECT 1", "\x07\x00\x00\x01\x00\x00\x00\x02\x00\x00\x00", "\x00\x00\x00\x02", "\x01\x00\x00\x00\x01"}},
	// Query, Sync, ReadyForQuery and Terminate.
	{"PostgreSQL", postgres, []string{"Q\x00\x00\x00\x0dSELECT 1\x00", "S\x00\x00\x00\x04", "Z\x00\x00\x00\x05I", "X\x00\x00\x00\x04"}},
	// SSLRequest and StartupMessage.
	{"start-up", frame.Header{LengthSize: 4, Adjust: -4, Keep: true}, []string{"\x00\x00\x00\x08\x04\xd2\x16\x2f", "\x00\x00\x00\x12\x00\x03\x00\x00user\x00ann\x00\x00"}},
	// Read Holding Registers, its response, and an exception.
	{"Modbus", modbus, []string{"\x00\x01\x00\x00\x00\x06\x11\x03\x00\x6b\x00\x02", "\x00\x01\x00\x00\x00\x07\x11\x03\x04\x02\x2b\x00\x64", "\x00\x02\x00\x00\x00\x03\x11\x83\x02"}},
}

func headerSize(h frame.Header) int { return cmp.Or(h.Size, h.LengthOffset+h.LengthSize) }

// fieldByte returns the offset of the length's byte of weight 256 to the power of i.
func fieldByte(h frame.Header, i int) int {
	if h.Order == binary.LittleEndian {
		return h.LengthOffset + i
	}
	return h.LengthOffset + h.LengthSize - 1 - i
}

// withLength fills in the length field of p, a header and a body.
func withLength(h frame.Header, p []byte) []byte {
	for i := range h.LengthSize {
		p[fieldByte(h, i)] = byte((len(p) - headerSize(h) - h.Adjust) >> (8 * i))
	}
	return p
}

// headed returns a framing whose wire function takes the body.
func headed(name string, h frame.Header) framing {
	size := headerSize(h)
	return framing{name, frame.LengthField(h), min(frame.DefaultMax, 1<<min(8*h.LengthSize, 30)-1+h.Adjust),
		func(body []byte) []byte { return withLength(h, slices.Concat(make([]byte, size), body)) },
		func(data []byte, _ bool) (int, []byte, error) {
			if len(data) < h.LengthOffset+h.LengthSize {
				return 0, nil, nil
			}
			body := int64(h.Adjust)
			for i := range h.LengthSize {
				body += int64(data[fieldByte(h, i)]) << (8 * i)
			}
			switch end := size + int(body); {
			case body < 0:
				return 0, nil, frame.ErrTooShort
			case body > int64(len(data)-size):
				return 0, nil, nil
			case h.Keep:
				return end, data[:end], nil
			default:
				return end, data[size:end], nil
			}
		}}
}

func TestProtocolsDecodeHoweverTheyAreCut(t *testing.T) {
	for _, p := range protocols {
		input, want := []byte(strings.Join(p.frames, "")), slices.Clone(p.frames)
		for _, keep := range []bool{true, false} {
			if p.header.Keep = keep; !keep {
				for i := range want {
					want[i] = want[i][headerSize(p.header):]
				}
			}
			f := frame.LengthField(p.header)
			for j := range len(input) + 1 {
				for i := range j + 1 {
					got, err := decode(f, input[:i], input[i:j], input[j:])
					require.Equal(t, io.EOF, err)
					require.Equal(t, want, got, "%s at %d and %d", p.name, i, j)
					got, err = cutPieces(t, f, 0, input[:i], input[i:j], input[j:])
					require.Equal(t, io.EOF, err)
					require.Equal(t, want, got, "%s at %d and %d", p.name, i, j)
				}
			}
		}
	}
}

func TestEncodingFillsInTheLengthAndLeavesSharedBytesAlone(t *testing.T) {
	for _, p := range protocols {
		f := frame.LengthField(p.header)
		for _, want := range p.frames {
			message := []byte(want)
			copy(message[p.header.LengthOffset:], strings.Repeat("?", p.header.LengthSize))
			got, err := f.AppendEncoded([]byte("x"), message)
			require.NoError(t, err)
			require.Equal(t, "x"+want, string(got))
			for cut := range len(message) + 1 {
				b := msgblock.Copy(message[:cut])
				b.SetNext(msgblock.Copy(message[cut:]))
				require.Equal(t, want, encode(t, f, b.Duplicate()))
				require.Equal(t, message, b.AppendTo(nil))
				require.Equal(t, want, encode(t, f, b))
			}
		}
	}
}

func TestLongHeaderDoesNotOverwriteAMessageInTheSameBuffer(t *testing.T) {
	buffer := bytes.Repeat([]byte("x"), 64)
	got, err := frame.LengthField(frame.Header{LengthOffset: 19, LengthSize: 1}).AppendEncoded(buffer[:0], buffer[16:24])
	require.NoError(t, err)
	assert.Equal(t, strings.Repeat("\x00", 19)+"\x08xxxxxxxx", string(got))
}

func TestBadLengthIsRefusedAsSoonAsItShows(t *testing.T) {
	for _, c := range []struct {
		header frame.Header
		input  string
		want   error
		text   string
	}{
		{mysql, "\x65\x00\x00", frame.ErrTooLarge, "101 bytes, and the limit is 100"},
		{postgres, "Q\x00\x00\x00\x03", frame.ErrTooShort, "says 3, and the least is 4"},
		{modbus, "\x00\x01\x00\x00\x00\x00", frame.ErrTooShort, "says 0, and the least is 1"},
		{frame.Header{LengthSize: 8, Adjust: 2}, strings.Repeat("\xff", 8), frame.ErrTooLarge, "64 bits"},
	} {
		d := frame.LengthField(c.header).WithMax(100).NewDecoder()
		d.Feed(msgblock.CopyString(c.input))
		_, err := d.Next()
		assert.ErrorIs(t, err, c.want)
		assert.ErrorContains(t, err, c.text)
		d.Release()
	}
}

func TestMessageThatTheHeaderCannotDescribeIsRefused(t *testing.T) {
	for _, c := range []struct {
		header            frame.Header
		shortest, longest int
	}{
		{modbus, 7, 6 + math.MaxUint16},
		{frame.Header{LengthSize: 1, Adjust: 2}, 2, 257},
	} {
		for n, want := range map[int]error{c.shortest - 1: frame.ErrUnencodable, c.shortest: nil, c.longest: nil, c.longest + 1: frame.ErrTooLarge} {
			b, err := frame.LengthField(c.header).Encode(msgblock.Copy(payload(n)))
			assert.ErrorIs(t, err, want, "%d bytes", n)
			b.Release()
		}
	}
}

func TestImpossibleHeaderPanics(t *testing.T) {
	for _, h := range []frame.Header{
		{}, {LengthSize: 9}, {LengthSize: 2, LengthOffset: -1}, {LengthSize: 2, Size: 1}, {LengthSize: 2, Size: 1025},
		{LengthSize: 2, LengthOffset: math.MaxInt}, {LengthSize: 1, Adjust: -256}, {LengthSize: 1, Adjust: math.MinInt},
	} {
		assert.Panics(t, func() { frame.LengthField(h) }, "%+v", h)
	}
}

func TestWholeFrameWithAHeaderIsCutInPlace(t *testing.T) {
	d, input := frame.LengthField(postgres).NewDecoder(), []byte("Z\x00\x00\x00\x05I")
	var found []byte
	assert.Zero(t, testing.AllocsPerRun(100, func() { found, _, _ = d.Cut(input) }))
	assert.Same(t, &input[0], &found[0])
}

func TestModuleKeepsAndFillsInHeaders(t *testing.T) {
	ends := new(stagetest.Log)
	s := stream.New(stream.Config{Head: ends.Put, Tail: ends.Put})
	defer s.Close()
	require.NoError(t, s.Push(frame.LengthField(postgres).Module("postgres")))
	stagetest.Send(t, s.ForcePutUp, "S\x00\x00")
	stagetest.Send(t, s.ForcePutUp, "\x00\x04")
	stagetest.Send(t, s.ForcePut, "Z????I")
	ends.Expect(t, "S\x00\x00\x00\x04", "Z\x00\x00\x00\x05I")
}
