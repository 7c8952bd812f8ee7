package frame_test

import (
	"bufio"
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// A framing is a format, with a simple reference encoder and decoder to check it against.
type framing struct {
	name    string
	format  *frame.Format
	largest int
	wire    func(message []byte) []byte
	split   bufio.SplitFunc
}

func prefixed(name string, size int, order binary.ByteOrder, largest int) framing {
	// field is where the prefix lies within a 64-bit integer.
	field := func(integer []byte) []byte {
		if order == binary.LittleEndian {
			return integer[:size]
		}
		return integer[8-size:]
	}
	return framing{name, frame.LengthPrefix(size, order), largest,
		func(message []byte) []byte {
			integer := make([]byte, 8)
			order.PutUint64(integer, uint64(len(message)))
			return append(field(integer), message...)
		},
		func(data []byte, _ bool) (int, []byte, error) {
			var integer [8]byte
			if copy(field(integer[:]), data) < size {
				return 0, nil, nil
			}
			return counted(data, size, order.Uint64(integer[:]))
		}}
}

func counted(data []byte, start int, length uint64) (int, []byte, error) {
	if start <= 0 || length > uint64(len(data)-start) {
		return 0, nil, nil
	}
	end := start + int(length)
	return end, data[start:end], nil
}

func splitVarint(data []byte, _ bool) (int, []byte, error) {
	length, start := binary.Uvarint(data)
	return counted(data, start, length)
}

func wireVarint(message []byte) []byte {
	return append(binary.AppendUvarint(nil, uint64(len(message))), message...)
}

func followedBy(end string) func([]byte) []byte {
	return func(message []byte) []byte { return append(message[:len(message):len(message)], end...) }
}

func splitAt(delimiter string) bufio.SplitFunc {
	return func(data []byte, _ bool) (int, []byte, error) {
		for end := len(delimiter); end <= len(data); end++ {
			if start := end - len(delimiter); string(data[start:end]) == delimiter {
				return end, data[:start], nil
			}
		}
		return 0, nil, nil
	}
}

func splitWholeLines(data []byte, _ bool) (int, []byte, error) { return bufio.ScanLines(data, false) }

var framings = []framing{
	prefixed("1", 1, binary.BigEndian, 1<<8-1),
	prefixed("2BE", 2, binary.BigEndian, 1<<16-1),
	prefixed("2LE", 2, binary.LittleEndian, 1<<16-1),
	prefixed("4BE", 4, binary.BigEndian, frame.DefaultMax),
	prefixed("4LE", 4, binary.LittleEndian, frame.DefaultMax),
	prefixed("8BE", 8, binary.BigEndian, frame.DefaultMax),
	prefixed("8LE", 8, binary.LittleEndian, frame.DefaultMax),
	headed("field3LE", frame.Header{LengthSize: 3, Order: binary.LittleEndian, Size: 4}),
	headed("fieldAt1", frame.Header{LengthOffset: 1, LengthSize: 4, Adjust: -4}),
	{"varint", frame.Varint(), frame.DefaultMax, wireVarint, splitVarint},
	{"delimiter", frame.Delimiter("<<>"), frame.DefaultMax, followedBy("<<>"), splitAt("<<>")},
	{"LF", frame.LF(), frame.DefaultMax, followedBy("\n"), splitWholeLines},
	{"CRLF", frame.CRLF(), frame.DefaultMax, followedBy("\r\n"), splitWholeLines},
	{"split", frame.Split(splitVarint), frame.DefaultMax, wireVarint, splitVarint},
}

func fixed(size int) framing {
	return framing{"fixed", frame.Fixed(size), size, followedBy(""), func(data []byte, _ bool) (int, []byte, error) {
		if len(data) < size {
			return 0, nil, nil
		}
		return size, data[:size], nil
	}}
}

// payload returns n bytes with a long period and no delimiter.
func payload(n int) []byte {
	p := make([]byte, n)
	for i := range p {
		p[i] = byte('A' + (i+i/191+n)%191)
	}
	return p
}

// take appends the frames that d has ready.
func take(d *frame.Decoder, frames []*msgblock.Block) ([]*msgblock.Block, error) {
	for {
		b, err := d.Next()
		if b == nil {
			return frames, err
		}
		frames = append(frames, b)
	}
}

// decode returns the frames in the pieces, and the error that follows them. It reads
// the frames last, to catch a decoder that overwrites one that it has returned.
func decode(f *frame.Format, pieces ...[]byte) ([]string, error) {
	d := f.NewDecoder()
	var frames []*msgblock.Block
	for _, p := range pieces {
		d.Feed(msgblock.Copy(p))
		frames, _ = take(d, frames) // an error is repeated
	}
	d.End()
	frames, err := take(d, frames)
	d.Release()
	return texts(frames), err
}

func texts(frames []*msgblock.Block) (list []string) {
	for _, b := range frames {
		list = append(list, stagetest.Text(b))
	}
	return list
}

func encode(t *testing.T, f *frame.Format, b *msgblock.Block) string {
	t.Helper()
	b, err := f.Encode(b)
	require.NoError(t, err)
	return stagetest.Text(b)
}
