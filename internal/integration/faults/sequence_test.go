package faults

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// period is a prime, so no lost or repeated buffer of a round size goes unseen.
const period = 1_048_573

var randomBytes = func() []byte {
	p := make([]byte, period)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return p
}()

// A sequence is an endless run of random bytes. Reading it yields the next ones,
// and writing to it fails unless it is given the next ones.
type sequence struct {
	start int64
	count atomic.Int64 // read or written so far
}

// newSequence returns equal sequences for equal keys.
func newSequence(key int) *sequence { return &sequence{start: int64(key) * 7919} }

func (s *sequence) from(offset int64) []byte { return randomBytes[(s.start+offset)%period:] }

func (s *sequence) ReadAt(p []byte, offset int64) (n int, _ error) {
	for n < len(p) {
		n += copy(p[n:], s.from(offset+int64(n)))
	}
	return n, nil
}

func (s *sequence) Read(p []byte) (int, error) {
	return s.ReadAt(p, s.count.Add(int64(len(p)))-int64(len(p)))
}

func (s *sequence) Write(p []byte) (n int, _ error) {
	for n < len(p) {
		at := s.count.Load()
		want := s.from(at)
		size := min(len(want), len(p)-n)
		if !bytes.Equal(want[:size], p[n:n+size]) {
			return n, fmt.Errorf("%w among the %d at offset %d", errWrongByte, size, at)
		}
		n += size
		s.count.Add(int64(size))
	}
	return n, nil
}

var errWrongByte = errors.New("wrong byte")

// block returns the next n bytes.
func (s *sequence) block(n int) *msgblock.Block {
	b := msgblock.New(n)
	_, _ = s.Read(b.Writable()[:n])
	_ = b.AdvanceWrite(n)
	return b
}

// sequenceFile returns a file that has up to period bytes of any sequence at its fileOffset.
func sequenceFile(t testing.TB) *os.File {
	f := tempFile(t)
	require.NoError(t, newSequence(0).send(f, 2*period))
	return f
}

func (s *sequence) fileOffset(offset int64) int64 { return (s.start + offset) % period }

// consume checks and releases b. It serves as a HandleInput.
func (s *sequence) consume(_ *svc.Conn, b *msgblock.Block) error {
	defer b.Release()
	_, err := b.WriteTo(s)
	return err
}

// send writes the next n bytes to w.
func (s *sequence) send(w io.Writer, n int) error {
	_, err := io.CopyN(struct{ io.Writer }{w}, s, int64(n))
	return err
}

// expect reads the next n bytes from r.
func (s *sequence) expect(r io.Reader, n int) error {
	if got, err := io.CopyN(s, r, int64(n)); err != nil {
		return fmt.Errorf("after %d of %d bytes: %w", got, n, err)
	}
	return nil
}

// expectLast is expect, and then end of file.
func (s *sequence) expectLast(r io.Reader, n int) error {
	if err := s.expect(r, n); err != nil {
		return err
	}
	return expectEOF(r)
}

func expectEOF(r io.Reader) error {
	if n, err := r.Read(make([]byte, 1)); n > 0 || !errors.Is(err, io.EOF) {
		return errors.Join(fmt.Errorf("read %d bytes instead of end of file", n), err)
	}
	return nil
}

// exchange has an echo server return n bytes, which it writes and reads concurrently.
func exchange(conn io.ReadWriter, key, n int) error {
	return concurrently(2, func(i int) error {
		if i == 0 {
			return newSequence(key).send(conn, n)
		}
		return newSequence(key).expect(conn, n)
	})
}

// exchangeBytes is exchange for given bytes.
func exchangeBytes(conn io.ReadWriter, p []byte) error {
	return concurrently(2, func(i int) error {
		if i == 0 {
			return errorOf(conn.Write(p))
		}
		echo := make([]byte, len(p))
		if _, err := io.ReadFull(conn, echo); err != nil || bytes.Equal(p, echo) {
			return err
		}
		return errWrongByte
	})
}

// appendFrame appends the next n bytes of s in the format of frame.Varint.
func appendFrame(wire []byte, s *sequence, n int) []byte {
	wire = append(binary.AppendUvarint(wire, uint64(n)), make([]byte, n)...)
	_, _ = s.Read(wire[len(wire)-n:])
	return wire
}

// recordSize is that of a numbered record: its sender, its number and a filling
// that depends on both.
const recordSize = 29

func record(sender, number int) *msgblock.Block {
	head := binary.BigEndian.AppendUint32([]byte{byte(sender)}, uint32(number))
	b := msgblock.Copy(head)
	b.SetNext(msgblock.Copy(filling(sender, number))) // a bug is more likely to split a chain than one block
	return b
}

func filling(sender, number int) []byte {
	return randomBytes[(sender*100_003+number)%(period/2):][:recordSize-5]
}

// writeRecords writes n records of one sender, numbered from first.
func writeRecords(w io.Writer, sender, first, n int) error {
	var wire []byte
	for number := first; number < first+n; number++ {
		b := record(sender, number)
		wire = b.AppendTo(wire)
		b.Release()
	}
	return errorOf(w.Write(wire))
}

func parseRecord(p []byte) (sender, number int, intact bool) {
	sender, number = int(p[0]), int(binary.BigEndian.Uint32(p[1:]))
	return sender, number, bytes.Equal(p[5:], filling(sender, number))
}

// readRecords reads to end of file, and returns the number of records from each
// sender. It fails on one that is torn or out of turn.
func readRecords(r io.Reader, senders int) (counts []int, err error) {
	counts, r = make([]int, senders), bufio.NewReader(r)
	for p := make([]byte, recordSize); ; counts[p[0]]++ {
		if _, err := io.ReadFull(r, p); errors.Is(err, io.EOF) {
			return counts, nil
		} else if err != nil {
			return counts, err
		}
		if sender, number, intact := parseRecord(p); !intact || sender >= senders || number != counts[sender] {
			return counts, fmt.Errorf("record %x is torn or out of turn after %v", p, counts)
		}
	}
}
