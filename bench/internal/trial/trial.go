// Package trial describes one run of the load against one server.
package trial

import "time"

// Mode is what a server does.
type Mode string

// The modes that answer with the bytes that they were sent.
const (
	Echo   Mode = "echo"
	Framed Mode = "framed" // decodes and encodes each frame
	Worker Mode = "worker" // answers each frame from a worker pool
	TLS    Mode = "tls"    // echo over TLS
)

// The modes that do other work.
const (
	Hub  Mode = "hub"  // sends Greeting to a new member, and then every frame to all members
	KV   Mode = "kv"   // answers SET and GET in the Redis protocol
	File Mode = "file" // answers each byte with the piece of a file that has that index
	// WebSocket sends Greeting to a new member of a room, and then each member's messages
	// to all in that room.
	WebSocket Mode = "websocket"
)

// RoomPath is what comes before the name in the path of a room.
const RoomPath = "/ws/"

// Greeting is the payload of the frame that tells a connection that it is a member.
const Greeting = "joined"

// The file of mode File has Pieces pieces of PieceSize bytes.
const (
	Pieces    = 7
	PieceSize = 4 << 20
)

// HeaderSize is that of a frame's big-endian length.
const HeaderSize = 4

// Shape is what the load does.
type Shape string

// The shapes.
const (
	Steady Shape = "steady" // each connection keeps Window messages in flight
	Churn  Shape = "churn"  // each message has a connection of its own
	Idle   Shape = "idle"   // each connection gets one message and stays
	FanOut Shape = "fanout" // Publishers of the connections send a message each, and wait until all have them
	Flood  Shape = "flood"  // one connection keeps Window messages in flight, and a second one's round trips are timed
)

// Work is a load and the server mode that it needs.
type Work struct {
	Mode  Mode
	Shape Shape
	Conns int
	// Size is a message's bytes. With Frames above zero, it is that many frames,
	// each of which counts as a message in the result, once for each receiver. In
	// mode KV, Frames is the commands in a message and Size the bytes in a value.
	// In mode WebSocket, Size leaves out the frames' headers.
	Size, Frames int
	Window       int
	Publishers   int
}

// A Spec is the load program's argument, as JSON.
type Spec struct {
	Work
	Addr             string
	File             string // the one that the server sends, in mode File
	ServerPID        int
	WarmUp, Duration time.Duration
}

// A Result is the load program's output, as JSON.
type Result struct {
	PerSecond float64 // messages
	CPUMicros float64 // the server's, for one message
	P50Micros float64
	P99Micros float64
	// ServerBusy and LoadBusy are the shares of one core that they used.
	ServerBusy, LoadBusy float64
	ResidentMiB          float64 // the server's, at the end
	BytesPerConn         float64 // resident memory that an idle connection added
}
