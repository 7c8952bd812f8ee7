package main

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/bench/internal/trial"
)

// A metric picks one figure of a trial.
type metric func(trial.Result) float64

func perSecond(r trial.Result) float64    { return r.PerSecond }
func cpuMicros(r trial.Result) float64    { return r.CPUMicros }
func p99Micros(r trial.Result) float64    { return r.P99Micros }
func bytesPerConn(r trial.Result) float64 { return r.BytesPerConn }

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// spread is half the range between the quartiles, as a percentage of the median.
func spread(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	quarter := len(sorted) / 4
	return 50 * (sorted[len(sorted)-1-quarter] - sorted[quarter]) / median(values)
}

// medianRatio compares round by round, which cancels the machine's drift.
func medianRatio(a, b []float64) float64 {
	ratios := make([]float64, min(len(a), len(b)))
	for i := range ratios {
		ratios[i] = a[i] / b[i]
	}
	return median(ratios)
}

func (s *serverResults) values(m metric) (values []float64) {
	for _, t := range s.Trials {
		values = append(values, m(t))
	}
	return values
}

func (s *serverResults) median(m metric) float64 { return median(s.values(m)) }

func (r *rowResults) server(name string) *serverResults {
	if i := slices.IndexFunc(r.Servers, func(s serverResults) bool { return s.Name == name }); i >= 0 {
		return &r.Servers[i]
	}
	return nil
}

// A score is a metric with its direction.
type score struct {
	metric
	lowerIsBetter bool
}

// ratio is how many times better a is than b.
func (s score) ratio(a, b *serverResults) float64 {
	if s.lowerIsBetter {
		a, b = b, a
	}
	return medianRatio(a.values(s.metric), b.values(s.metric))
}

func (r *rowResults) score() score {
	switch r.Shape {
	case trial.Idle:
		return score{bytesPerConn, true}
	case trial.Flood:
		return score{p99Micros, true}
	}
	return score{perSecond, false}
}

func (r *rowResults) bestPeer(by score) (best *serverResults) {
	for i := range r.Servers {
		if s := &r.Servers[i]; s.GoPeer && (best == nil || by.ratio(s, best) > 1) {
			best = s
		}
	}
	return best
}

func describeMachine(cores, rounds int, duration time.Duration) string {
	processor := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // only a nicety
	if model := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); model != nil {
		processor = string(model[1])
	}
	var system unix.Utsname
	_ = unix.Uname(&system) // likewise
	kernel := regexp.MustCompile(`^\d+\.\d+`).FindString(unix.ByteSliceToString(system.Release[:]))
	return fmt.Sprintf("%d cores of %s, Linux %s, %s; medians of %d rounds of %v", cores, processor, kernel, runtime.Version(), rounds, duration)
}
