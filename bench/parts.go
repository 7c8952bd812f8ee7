package main

import (
	"bytes"
	"fmt"
	"log"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// A part is a comparison between figures of Go benchmarks, which live beside the
// code that they measure.
type part struct {
	Name string
	Dir  string // of the package, from the library's root
	// Ours and Baselines name figures as "BENCHMARK UNIT", all times. The fastest
	// baseline counts.
	Ours      string
	Baselines []string
}

type partResults struct {
	part
	Figures map[string][]float64
}

func allParts() (parts []part) {
	add := func(name, dir string, figures ...string) {
		for i, f := range figures {
			if !strings.Contains(f, " ") {
				figures[i] += " ns/op"
			}
		}
		parts = append(parts, part{name, dir, figures[0], figures[1:]})
	}
	for _, pairs := range []string{"1x1", "4x4"} {
		name, fifo := "Queue, "+strings.Replace(pairs, "x", " × ", 1), "FIFO/"+pairs+"/"
		add(name+", beside a channel", "msgqueue", fifo+"queue", fifo+"channel")
		add(name+", beside a select", "msgqueue", fifo+"queue", fifo+"select")
		add(name+", batches of 64, beside a channel", "msgqueue", fifo+"batch", fifo+"channel")
	}
	for _, order := range []string{"enqueue-priority", "dequeue-priority", "enqueue-deadline", "dequeue-deadline", "dynamic"} {
		add("Queue, "+order+", depth 100,000 beside 1,000", "msgqueue", "Ordered/"+order+"/100000", "Ordered/"+order+"/1000")
	}
	add("Block of 4 KiB, beside sync.Pool", "msgblock", "NewRelease", "NewRelease ns/pool")
	add("Passive stage of a stream", "stream", "PassiveStage/func ns/stage")
	add("Timer reset among 100,000, beside time.Timer", "reactor", "TimerReset/random/reactor", "TimerReset/random/time")
	add("UDP, 512 B, batches, beside net.UDPConn", "dgram", "SendAndReceive batch-ns", "SendAndReceive net-ns")
	add("UDP, 512 B, batches with GSO, beside net.UDPConn", "dgram", "SendAndReceive offload-ns", "SendAndReceive net-ns")
	add("Log, JSON, beside zap, zerolog and slog", "bench/logging", "JSON/logmsg", "JSON/zap", "JSON/zerolog", "JSON/slog")
	add("Log, masked", "bench/logging", "Off/masked")
	add("Log, masked, with an attribute to build", "bench/logging", "Off/masked-attribute")
	add("Log, call of a function whose trace is off", "bench/logging", "Off/trace")
	return parts
}

func (g *rig) measureParts(parts []part) (all []partResults, err error) {
	type benchmark struct{ dir, name string }
	ran := map[benchmark]map[string][]float64{}
	for i, p := range parts {
		log.Printf("[%d/%d] %s", i+1, len(parts), p.Name)
		b := benchmark{p.Dir, p.Ours[:strings.IndexAny(p.Ours, "/ ")]}
		if ran[b] == nil {
			if ran[b], err = g.runBenchmark(b.dir, b.name); err != nil {
				return all, err
			}
		}
		measured := partResults{p, map[string][]float64{}}
		for _, name := range append([]string{p.Ours}, p.Baselines...) {
			if measured.Figures[name] = ran[b][name]; len(ran[b][name]) == 0 {
				return all, fmt.Errorf("the benchmarks in %s gave no %q", p.Dir, name)
			}
		}
		all = append(all, measured)
	}
	return all, nil
}

// runBenchmark starts the program anew for each round, which interleaves the cases.
func (g *rig) runBenchmark(dir, name string) (map[string][]float64, error) {
	program := filepath.Join(g.dir, "part.test")
	build := exec.Command("go", "test", "-c", "-o", program, ".")
	build.Dir = filepath.Join("..", dir)
	if out, err := build.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("build the benchmarks in %s: %w\n%s", dir, err, out)
	}
	figures := map[string][]float64{}
	benchtime := (g.duration / 4).String()
	for range *rounds {
		var out bytes.Buffer
		cmd := exec.Command(program, "-test.run=^$", "-test.bench=^Benchmark"+name+"$", "-test.benchtime="+benchtime)
		cmd.Stdout, cmd.Stderr = &out, &out
		err := g.start(cmd, g.cores, len(g.cores))
		if err == nil {
			err = cmd.Wait()
		}
		if err != nil {
			return nil, fmt.Errorf("benchmark %s in %s: %w\n%s", name, dir, err, &out)
		}
		parseBenchmarks(out.String(), len(g.cores), figures)
	}
	return figures, nil
}

var benchmarkLine = regexp.MustCompile(`(?m)^Benchmark(\S+)\s+\d+\s+(.+)$`)

// parseBenchmarks adds the figures in the output of go test -bench.
func parseBenchmarks(output string, procs int, figures map[string][]float64) {
	for _, line := range benchmarkLine.FindAllStringSubmatch(output, -1) {
		name := strings.TrimSuffix(line[1], "-"+strconv.Itoa(procs))
		for fields := strings.Fields(line[2]); len(fields) >= 2; fields = fields[2:] {
			if value, err := strconv.ParseFloat(fields[0], 64); err == nil {
				figures[name+" "+fields[1]] = append(figures[name+" "+fields[1]], value)
			}
		}
	}
}
