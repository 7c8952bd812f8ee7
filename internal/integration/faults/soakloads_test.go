package faults

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// This file holds the soak's loads for borrowed frames, files and groups.

// exchangeFrames pipelines frames of mixed sizes to an echo server.
func (s *soak) exchangeFrames(p *peer, random *rand.Rand) error {
	var wire []byte
	output := newSequence(random.IntN(period))
	for size := 1 + random.IntN(oneOf(random, 100, 512*kib)); len(wire) < size; {
		wire = appendFrame(wire, output, random.IntN(oneOf(random, 4, 4, 100, 100, 100, 2*kib, 2*kib, 80*kib)))
	}
	s.checked.Add(int64(len(wire)))
	return exchangeBytes(p, wire)
}

// serveFile answers the key of a sequence and a size with that much of it from a file.
func (s *soak) serveFile(r rig) inetaddr.Addr {
	return r.listen(hooks{input: func(c *svc.Conn, b *msgblock.Block) error {
		defer b.Release()
		key, size := binary.BigEndian.Uint32(b.Bytes()), binary.BigEndian.Uint32(b.Bytes()[4:])
		return c.SendFile(s.file, newSequence(int(key)).fileOffset(0), int64(size), nil)
	}}.handler, acceptor.Config{Conn: svc.ConnConfig{Framing: frame.Fixed(8)}}).Addr()
}

// download asks for a few ranges at once. Half of the time it leaves in the last of them.
func (s *soak) download(p *peer, random *rand.Rand) error {
	var requests []byte
	keys, sizes := make([]int, 1+random.IntN(6)), []int(nil)
	for i := range keys {
		keys[i], sizes = random.IntN(period), append(sizes, random.IntN(oneOf(random, 2*sendfileSize, period)))
		requests = binary.BigEndian.AppendUint64(requests, uint64(keys[i])<<32|uint64(sizes[i]))
	}
	sizes[len(sizes)-1] /= oneOf(random, 1, 10)
	_, err := p.Write(requests)
	for i := 0; i < len(keys) && err == nil; i++ {
		s.checked.Add(int64(sizes[i]))
		err = newSequence(keys[i]).expect(p, sizes[i])
	}
	return err
}

// serveRoom makes each client a member of the room, and publishes its records there.
// The buffers are small, so that a member that stalls soon holds the publishers back.
func (s *soak) serveRoom(r rig) inetaddr.Addr {
	h := publishingTo(s.room)
	h.open = func(c *svc.Conn) error { return errors.Join(s.room.Join(c), setSendBuffer(c, 64*kib)) }
	cfg := svc.ConnConfig{Framing: frame.Fixed(recordSize), HighWater: 32 * kib}
	return r.via(viaWriter).listen(h.handler, acceptor.Config{Conn: cfg}).Addr()
}

// newSpeaker returns a visit that publishes records, and reads the room until its own
// have come back. The numbers go on from one visit to the next.
func (s *soak) newSpeaker() func(*peer, *rand.Rand) error {
	speaker, next := s.speakers, 0
	s.speakers++
	return func(p *peer, random *rand.Rand) error {
		first, n := next, 1+random.IntN(oneOf(random, 10, 20_000))
		next += n
		return concurrently(2, func(i int) error {
			if i == 0 {
				return writeRecords(p, speaker, first, n)
			}
			return s.readRoom(p, speaker, first, first+n)
		})
	}
}

// readRoom reads until it has had a speaker's records from first up to end. The records
// of another speaker may begin at any number, but must then have no gap either.
func (s *soak) readRoom(p *peer, speaker, first, end int) error {
	next, room, buffer := map[int]int{speaker: first}, bufio.NewReader(p), make([]byte, recordSize)
	for next[speaker] < end {
		if _, err := io.ReadFull(room, buffer); err != nil {
			return err
		}
		sender, number, intact := parseRecord(buffer)
		if due, heard := next[sender]; !intact || heard && number != due {
			return fmt.Errorf("record %x is torn or out of turn after %v", buffer, next)
		}
		next[sender] = number + 1
		s.checked.Add(recordSize)
	}
	return nil
}

// stall stays in the room for a while, and reads nothing.
func stall(p *peer, random *rand.Rand) error {
	_, err := p.Write(nil) // completes any handshake
	time.Sleep(time.Duration(random.IntN(80)) * time.Millisecond)
	return err
}
