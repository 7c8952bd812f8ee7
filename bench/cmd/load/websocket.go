package main

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"

	"github.com/goace/goace/bench/internal/trial"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// The load speaks WebSocket with frames that are made beforehand, so it costs no more
// than in the other modes, and shares no code with a server that it checks.

// The example key of RFC 6455, and the answer that it must get.
const (
	handshakeKey    = "dGhlIHNhbXBsZSBub25jZQ=="
	handshakeAccept = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="
)

// maxResponse bounds a server's answer to the opening handshake.
const maxResponse = 4 << 10

var webSocketGreeting = appendTextFrame(nil, []byte(trial.Greeting), nil)

// appendTextFrame appends a whole message of less than 64 KiB. A server's has no mask.
func appendTextFrame(dst, text, mask []byte) []byte {
	const finalText, masked, twoByteLength = 0x81, 0x80, 126
	second := byte(min(len(text), twoByteLength))
	if mask != nil {
		second |= masked
	}
	dst = append(dst, finalText, second)
	if len(text) >= twoByteLength {
		dst = binary.BigEndian.AppendUint16(dst, uint16(len(text)))
	}
	if mask == nil {
		return append(dst, text...)
	}
	dst = append(dst, mask...)
	for i, b := range text {
		dst = append(dst, b^mask[i%len(mask)])
	}
	return dst
}

// webSocketDialogue makes requests of w.Frames text messages each.
func webSocketDialogue(w trial.Work) (requests, replies pattern) {
	for _, content := range newPattern(trial.Work{Size: w.Size}) {
		for i := range content {
			content[i] = 'a' + content[i]%26
		}
		var request, reply []byte
		for text := range slices.Chunk(content, w.Size/w.Frames) {
			request = appendTextFrame(request, text, binary.BigEndian.AppendUint32(nil, rand.Uint32()))
			reply = appendTextFrame(reply, text, nil)
		}
		requests, replies = append(requests, request), append(replies, reply)
	}
	return requests, replies
}

// connect opens a lasting connection for h, whose entry is e. In mode WebSocket it
// also enters the room, and waits to be greeted.
func (l *load) connect(h svc.Handler, e *entry, room int) (*svc.Conn, error) {
	if l.Mode != trial.WebSocket {
		return l.connector.Connect(l.ctx, "tcp", l.Addr, h)
	}
	greeted := make(chan struct{})
	e.greeted = greeted
	c, err := l.connector.Connect(l.ctx, "tcp", l.Addr, h)
	if err != nil {
		return nil, err
	}
	request := fmt.Appendf(nil, "GET %s%d HTTP/1.1\r\nHost: %s\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"+
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: %s\r\n\r\n", trial.RoomPath, room, l.Addr, handshakeKey)
	if err := c.Send(msgblock.Wrap(request)); err != nil {
		return nil, err
	}
	return c, l.await(greeted)
}

// An entry reads what a WebSocket server sends first: its response, and the greeting.
// The zero value expects nothing.
type entry struct {
	received []byte
	greeted  chan struct{}
}

func (e *entry) pending() bool { return e.greeted != nil }

func (e *entry) read(got []byte) error {
	if e.received = append(e.received, got...); len(e.received) > maxResponse {
		return errWrongBytes
	}
	_, frame, whole := bytes.Cut(e.received, []byte("\r\n\r\n"))
	if !whole {
		return nil
	}
	response, err := http.ReadResponse(bufio.NewReader(bytes.NewReader(e.received)), nil)
	if err != nil {
		return err
	}
	_ = response.Body.Close() // it is in memory
	switch {
	case response.StatusCode != http.StatusSwitchingProtocols || response.Header.Get("Sec-WebSocket-Accept") != handshakeAccept:
		return fmt.Errorf("the opening handshake got %q", e.received)
	case !bytes.HasPrefix(webSocketGreeting, frame):
		return errWrongBytes
	case len(frame) == len(webSocketGreeting):
		close(e.greeted)
		*e = entry{}
	}
	return nil
}
