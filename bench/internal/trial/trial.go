// Package trial describes one run of the load against one server.
package trial

import "time"

// Mode is what a server does.
type Mode string

// The modes. Each answers with the bytes that it was sent.
const (
	Echo   Mode = "echo"
	Framed Mode = "framed" // decodes and encodes each frame
	Worker Mode = "worker" // answers each frame from a worker pool
	TLS    Mode = "tls"    // echo over TLS
)

// HeaderSize is that of a frame's big-endian length.
const HeaderSize = 4

// Shape is what the load does.
type Shape string

// The shapes.
const (
	Steady Shape = "steady" // each connection keeps Window messages in flight
	Churn  Shape = "churn"  // each message has a connection of its own
	Idle   Shape = "idle"   // each connection echoes once and stays
)

// Work is a load and the server mode that it needs.
type Work struct {
	Mode  Mode
	Shape Shape
	Conns int
	// Size is a message's bytes. With Frames above zero, it is that many frames,
	// each of which counts as a message in the result.
	Size, Frames int
	Window       int
}

// A Spec is the load program's argument, as JSON.
type Spec struct {
	Work
	Addr             string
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
