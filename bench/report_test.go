package main

import (
	"encoding/xml"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/goace/goace/bench/internal/trial"
)

func speeds(name string, goPeer bool, perSecond ...float64) serverResults {
	s := serverResults{Name: name, GoPeer: goPeer}
	for _, v := range perSecond {
		s.Trials = append(s.Trials, trial.Result{PerSecond: v, BytesPerConn: v})
	}
	return s
}

func TestRatiosAreAgainstTheBestGoPeerRoundByRound(t *testing.T) {
	servers := []serverResults{
		speeds(epoll, false, 150, 300, 30), speeds(uring, false, 180, 360, 36),
		speeds("slow", true, 50, 100, 10), speeds("fast", true, 100, 200, 90), speeds("ACE", false, 900, 900, 900),
	}
	all := results{Machine: "test", Rows: []rowResults{
		{row{Name: "a <busy> row", Chart: true}, servers},
		{row{Name: "idle", Work: trial.Work{Shape: trial.Idle}}, servers},
	}}
	for _, want := range []string{
		"| a <busy> row | fast | 1.50× | 1.80× |",
		"| idle | slow | 0.33× | 0.28× |",
	} {
		if got := all.tables(); !strings.Contains(got, want) {
			t.Errorf("no line %q in\n%s", want, got)
		}
	}
	var chart struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(all.chart()), &chart); err != nil || !slices.Contains(chart.Texts, "a <busy> row") {
		t.Errorf("the chart has %q and error %v", chart.Texts, err)
	}
}

func TestBenchmarkOutputIsParsedByNameAndUnit(t *testing.T) {
	got := map[string][]float64{}
	parseBenchmarks("cpu: x\nBenchmarkA/b-1-2 \t 10\t 1.5 ns/op\t 3 ns/stage\nBenchmarkA/b-1-2 \t 10\t 2 ns/op\nPASS\n", 2, got)
	want := map[string][]float64{"A/b-1 ns/op": {1.5, 2}, "A/b-1 ns/stage": {3}}
	if !maps.EqualFunc(got, want, slices.Equal) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRatiosByCPUAndByTheNeighboursRoundTrip(t *testing.T) {
	server := func(name string, goPeer bool, perSecond, cpu, p99 float64) serverResults {
		return serverResults{name, goPeer, []trial.Result{{PerSecond: perSecond, CPUMicros: cpu, P99Micros: p99}}}
	}
	ours := server(epoll, false, 100, 1, 10)
	peers := []serverResults{ours, server("fast", true, 200, 4, 90), server("frugal", true, 50, 3, 50)}
	all := results{Machine: "test", Rows: []rowResults{
		{row{Name: "frames"}, peers},
		{row{Name: "fair", Work: trial.Work{Shape: trial.Flood}}, peers},
		{row{Name: "kv"}, []serverResults{ours, server(redis, false, 80, 2, 10)}},
	}}
	for _, want := range []string{
		"| frames | fast | 0.50× |", "| frames, by CPU | frugal | 3.00× |",
		"| fair, p99 | frugal | 5.00× |", "| fair, the flood's rate | fast | 0.50× |",
		"| kv | Redis | 1.25× |", "| kv, by CPU | Redis | 2.00× |",
	} {
		if got := all.tables(); !strings.Contains(got, want) {
			t.Errorf("no line %q in\n%s", want, got)
		}
	}
}

func TestRatioWithinTheNoiseIsCalledATie(t *testing.T) {
	for ratio, want := range map[float64]string{0.89: "0.89×", 0.91: "tie (0.91)", 1.09: "tie (1.09)", 1.11: "1.11×"} {
		if got := verdict(ratio); got != want {
			t.Errorf("%v is called %q, want %q", ratio, got, want)
		}
	}
}
