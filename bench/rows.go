package main

import (
	"fmt"

	"github.com/goace/goace/bench/internal/trial"
)

// The names of our own servers.
const (
	epoll = "goace epoll"
	uring = "goace uring"
)

// A row is one kind of traffic, which every server that can is given.
type row struct {
	Name string
	trial.Work
	Procs int      // the server's GOMAXPROCS; zero means 1
	Flags []string // for goace's server alone

	Floor   bool // the C floors take part
	Latency bool // the ratio is also given for the 99th percentile of the round trip
	Chart   bool
}

func steady(mode trial.Mode, conns, size int) trial.Work {
	return trial.Work{Mode: mode, Shape: trial.Steady, Conns: conns, Size: size}
}

func allRows() []row {
	framed := trial.Work{Mode: trial.Framed, Shape: trial.Steady, Conns: 256, Size: 16 * 64, Frames: 16}
	worker := trial.Work{Mode: trial.Worker, Shape: trial.Steady, Conns: 256, Size: 512, Frames: 1}
	bulk := trial.Work{Mode: trial.Echo, Shape: trial.Steady, Conns: 1, Size: 256 << 10, Window: 8}
	churn := trial.Work{Mode: trial.Echo, Shape: trial.Churn, Conns: 64, Size: 64}
	idle := func(mode trial.Mode, conns int) trial.Work {
		return trial.Work{Mode: mode, Shape: trial.Idle, Conns: conns, Size: 512}
	}
	idleFramed := trial.Work{Mode: trial.Framed, Shape: trial.Idle, Conns: 15000, Size: 512, Frames: 1}
	idleMembers := trial.Work{Mode: trial.Hub, Shape: trial.Idle, Conns: 15000, Size: 512, Frames: 1, Publishers: 1}
	deep := trial.Work{Mode: trial.Framed, Shape: trial.Steady, Conns: 64, Size: 256 * 32, Frames: 256}
	fanOut := func(publishers, burst int) trial.Work {
		return trial.Work{Mode: trial.Hub, Shape: trial.FanOut, Conns: 500, Size: burst * 64, Frames: burst, Publishers: publishers}
	}
	kv := trial.Work{Mode: trial.KV, Shape: trial.Steady, Conns: 64, Size: 32, Frames: 32}
	file := trial.Work{Mode: trial.File, Shape: trial.Steady, Conns: 4, Size: trial.PieceSize}
	flood := trial.Work{Mode: trial.Echo, Shape: trial.Flood, Conns: 1, Size: 256 << 10, Window: 64}
	// Each connection of a steady load has a room to itself. The other shapes use one room.
	webSocket := func(shape trial.Shape, conns, size, inFlight int) trial.Work {
		return trial.Work{Mode: trial.WebSocket, Shape: shape, Conns: conns, Size: inFlight * size, Frames: inFlight, Publishers: 1}
	}
	rows := []row{
		{Name: "Echo, 256 × 512 B", Work: steady(trial.Echo, 256, 512), Floor: true, Latency: true, Chart: true},
		{Name: "Echo, 5,000 × 512 B", Work: steady(trial.Echo, 5000, 512), Floor: true, Chart: true},
		{Name: "Echo, 64 × 16 KiB", Work: steady(trial.Echo, 64, 16<<10), Floor: true, Chart: true},
		{Name: "Round trip, 1 × 64 B", Work: steady(trial.Echo, 1, 64)},
		{Name: "Round trip, 1 × 64 B, BusyPoll 200 µs", Work: steady(trial.Echo, 1, 64), Flags: []string{"-busy-poll", "200us"}},
		{Name: "Framed, 256 × 16 pipelined × 64 B", Work: framed, Chart: true},
		{Name: "Framed, 64 × 256 pipelined × 32 B", Work: deep},
		{Name: "Framed, 64 × 256 pipelined × 32 B, HandleInput and Send", Work: deep, Flags: []string{"-blocks"}},
		{Name: "Fan-out, bursts of 64 × 64 B to 500", Work: fanOut(1, 64)},
		{Name: "Fan-out, 32 publishers × 64 B to 500", Work: fanOut(32, 1)},
		{Name: "Key-value, 64 × 32 pipelined SET and GET", Work: kv},
		{Name: "File, 4 × 4 MiB from the page cache", Work: file},
		{Name: "Fairness, 1 × 64 B beside a flood", Work: flood},
		{Name: "Bulk, 1 × 256 KiB, 8 in flight", Work: bulk},
		{Name: "Connect, echo, close, 64 at once", Work: churn},
		{Name: "Workers, 256 × 512 B, GOMAXPROCS 1", Work: worker},
		{Name: "Workers, 256 × 512 B, GOMAXPROCS 2", Work: worker, Procs: 2},
		{Name: "TLS echo, 256 × 512 B", Work: steady(trial.TLS, 256, 512)},
		{Name: "WebSocket, 256 rooms of one × 512 B", Work: webSocket(trial.Steady, 256, 512, 1)},
		{Name: "WebSocket, 64 rooms of one × 64 pipelined × 64 B", Work: webSocket(trial.Steady, 64, 64, 64)},
		{Name: "WebSocket, bursts of 16 × 128 B to 500", Work: webSocket(trial.FanOut, 500, 128, 16)},
		{Name: "Idle WebSocket in a room, 10,000", Work: webSocket(trial.Idle, 10000, 512, 1)},
		{Name: "Idle, 15,000", Work: idle(trial.Echo, 15000)},
		{Name: "Idle with framing, 15,000", Work: idleFramed},
		{Name: "Idle in a group, 15,000", Work: idleMembers},
		{Name: "Idle with TLS, 2,000", Work: idle(trial.TLS, 2000)},
		{Name: "Idle with TLS after 32 KiB, 2,000", Work: trial.Work{Mode: trial.TLS, Shape: trial.Idle, Conns: 2000, Size: 32 << 10}},
		{Name: "Echo, 256 × 512 B, two loops", Work: steady(trial.Echo, 256, 512), Procs: 2},
	}
	for _, scale := range []struct {
		name  string
		conns int
	}{{"100", 100}, {"1,000", 1000}, {"15,000", 15000}} {
		rows = append(rows, row{Name: fmt.Sprintf("Echo, %s × 512 B", scale.name), Work: steady(trial.Echo, scale.conns, 512)})
	}
	return rows
}
