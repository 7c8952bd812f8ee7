package monitor

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// The size of a chart's drawing area. The viewBox in page.html agrees.
const chartWidth, chartHeight = 600, 100

// A chart shows the mean rate between each sample and the next.
type chart struct {
	In, Out               string // points of an SVG polyline
	LastIn, LastOut, Peak string
	Span                  time.Duration
}

// newChart returns nil if there are too few samples for a rate. format writes an amount.
func newChart(samples []sample, format func(float64) string) *chart {
	if len(samples) < 2 {
		return nil
	}
	var in, out []float64
	for i, s := range samples[1:] {
		previous := samples[i]
		seconds := s.at.Sub(previous.at).Seconds()
		in = append(in, float64(max(s.in-previous.in, 0))/seconds)
		out = append(out, float64(max(s.out-previous.out, 0))/seconds)
	}
	start, peak := samples[0].at, max(slices.Max(in), slices.Max(out))
	span := samples[len(samples)-1].at.Sub(start)
	x := func(s sample) float64 { return chartWidth * s.at.Sub(start).Seconds() / span.Seconds() }
	points := func(rates []float64) string {
		var b strings.Builder
		for i, rate := range rates {
			y := float64(chartHeight)
			if peak > 0 {
				y -= chartHeight * rate / peak
			}
			fmt.Fprintf(&b, "%.1f,%.1f %.1f,%.1f ", x(samples[i]), y, x(samples[i+1]), y)
		}
		return strings.TrimSpace(b.String())
	}
	return &chart{
		In: points(in), Out: points(out),
		LastIn: format(in[len(in)-1]), LastOut: format(out[len(out)-1]), Peak: format(peak),
		Span: span.Round(time.Second),
	}
}
