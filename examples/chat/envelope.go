package main

import (
	"encoding/binary"
	"fmt"

	"github.com/goace/goace/svc/websocket"
)

// channelPrefix and a room's name make its channel in Redis.
const channelPrefix = "chat:"

// An envelope is a message as it passes through Redis: the first three fields, in 17 bytes,
// and then the message.
type envelope struct {
	instance uint64 // random, and new each time that an instance starts
	position uint64 // how many bytes the instance has published, this envelope included
	kind     websocket.Type
	msg      []byte
}

const headerSize = 17

// reportKind marks an envelope that is no message. It says that its instance has read up to
// position in the messages of the instance whose number is msg.
const reportKind websocket.Type = 0

// command returns the PUBLISH command for e.
func (e envelope) command(room string) []byte {
	b := make([]byte, 0, 80+len(room)+len(e.msg))
	b = fmt.Appendf(b, "*3\r\n$7\r\nPUBLISH\r\n$%d\r\n%s%s\r\n$%d\r\n", len(channelPrefix)+len(room), channelPrefix, room, headerSize+len(e.msg))
	b = binary.BigEndian.AppendUint64(b, e.instance)
	b = binary.BigEndian.AppendUint64(b, e.position)
	b = append(b, byte(e.kind))
	return append(append(b, e.msg...), "\r\n"...)
}

// parseEnvelope reports false for what no instance can have sent.
func parseEnvelope(b []byte) (envelope, bool) {
	if len(b) < headerSize || len(b) > headerSize+maxMessage {
		return envelope{}, false
	}
	e := envelope{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:]), websocket.Type(b[16]), b[headerSize:]}
	return e, e.kind == websocket.Text || e.kind == websocket.Binary || e.kind == reportKind && len(e.msg) == 8
}
