package main

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/goace/goace/bench/internal/trial"
)

// A pattern is the messages that every connection sends in turn, each from a
// start of its own, so that bytes which are repeated or misdelivered show.
type pattern [][]byte

func newPattern(w trial.Work) pattern {
	source := rand.NewChaCha8([32]byte{})
	p := make(pattern, min(max(256<<10/w.Size, 7), 61))
	for i := range p {
		p[i] = make([]byte, w.Size)
		_, _ = source.Read(p[i]) // it cannot fail
		for f := range w.Frames {
			size := w.Size / w.Frames
			binary.BigEndian.PutUint32(p[i][f*size:], uint32(size-trial.HeaderSize))
		}
	}
	return p
}

// newDialogue returns the requests of a trial, and the reply that each must get.
func newDialogue(spec trial.Spec) (requests, replies pattern, err error) {
	switch spec.Mode {
	case trial.KV:
		requests, replies = kvDialogue(spec.Frames, spec.Size)
		return requests, replies, nil
	case trial.WebSocket:
		requests, replies = webSocketDialogue(spec.Work)
		return requests, replies, nil
	case trial.File:
		content, err := os.ReadFile(spec.File)
		replies = slices.Collect(slices.Chunk(content, trial.PieceSize))
		for i := range replies {
			requests = append(requests, []byte{byte(i)})
		}
		return requests, replies, err
	}
	requests = newPattern(spec.Work)
	return requests, requests, nil
}

// kvBatches is the number of different requests in mode KV. At 32 commands in
// each, they use about 10,000 keys.
const kvBatches = 625

// kvDialogue makes requests that each set some keys and then get them. A key has
// one value throughout, so that a reply does not depend on the other connections.
func kvDialogue(commands, valueSize int) (requests, replies pattern) {
	source := rand.NewChaCha8([32]byte{})
	value := make([]byte, valueSize)
	for batch := range kvBatches {
		var sets, gets, confirmations, values []byte
		for i := range commands / 2 {
			key := fmt.Sprintf("key:%06d:%03d", batch, i)
			_, _ = source.Read(value) // it cannot fail
			sets = fmt.Appendf(sets, "*3\r\n$3\r\nSET\r\n$%d\r\n%s\r\n$%d\r\n%s\r\n", len(key), key, len(value), value)
			gets = fmt.Appendf(gets, "*2\r\n$3\r\nGET\r\n$%d\r\n%s\r\n", len(key), key)
			confirmations = append(confirmations, "+OK\r\n"...)
			values = fmt.Appendf(values, "$%d\r\n%s\r\n", len(value), value)
		}
		requests = append(requests, slices.Concat(sets, gets))
		replies = append(replies, slices.Concat(confirmations, values))
	}
	return requests, replies
}
