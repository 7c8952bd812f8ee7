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
	Procs int // the server's GOMAXPROCS; zero means 1

	// Targets are speeds as multiples of the best Go peer's, for epoll and io_uring.
	// For idle connections they are for the inverse of memory.
	Targets [2]float64
	Floor   bool // the C floors take part
	Latency bool // p99 is to be no higher than the best peer's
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
	rows := []row{
		{Name: "Echo, 256 × 512 B", Work: steady(trial.Echo, 256, 512), Targets: [2]float64{1.3, 2}, Floor: true, Latency: true, Chart: true},
		{Name: "Echo, 5,000 × 512 B", Work: steady(trial.Echo, 5000, 512), Targets: [2]float64{1.3, 2}, Floor: true, Chart: true},
		{Name: "Echo, 64 × 16 KiB", Work: steady(trial.Echo, 64, 16<<10), Targets: [2]float64{1.15, 1.5}, Floor: true, Chart: true},
		{Name: "Round trip, 1 × 64 B", Work: steady(trial.Echo, 1, 64), Targets: [2]float64{0.95, 0.95}},
		{Name: "Framed, 256 × 16 pipelined × 64 B", Work: framed, Targets: [2]float64{1.3, 1.8}, Chart: true},
		{Name: "Bulk, 1 × 256 KiB, 8 in flight", Work: bulk, Targets: [2]float64{1, 1}},
		{Name: "Connect, echo, close, 64 at once", Work: churn, Targets: [2]float64{1.1, 1.2}},
		{Name: "Workers, 256 × 512 B, GOMAXPROCS 1", Work: worker, Targets: [2]float64{1, 1.2}},
		{Name: "Workers, 256 × 512 B, GOMAXPROCS 2", Work: worker, Procs: 2, Targets: [2]float64{1, 1.2}},
		{Name: "TLS echo, 256 × 512 B", Work: steady(trial.TLS, 256, 512), Targets: [2]float64{1.2, 1.2}},
		{Name: "Idle, 15,000", Work: idle(trial.Echo, 15000), Targets: [2]float64{1, 1}},
		{Name: "Idle with TLS, 2,000", Work: idle(trial.TLS, 2000), Targets: [2]float64{1, 1}},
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
