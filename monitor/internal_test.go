package monitor

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/goace/goace/svc"
)

func TestHistoryIsBounded(t *testing.T) {
	var h history
	var samples []sample
	now := time.Now()
	for range 4000 {
		now = now.Add(250 * time.Millisecond)
		samples = h.record(sample{at: now})
		require.LessOrEqual(t, len(samples), 301)
	}
	assert.GreaterOrEqual(t, len(samples), 300)
	assert.Len(t, h.record(sample{at: now.Add(time.Hour)}), 1)
}

func TestChartShowsTheRateBetweenUnevenSamples(t *testing.T) {
	start := time.Now()
	samples := []sample{{start, 100, 0}, {start.Add(time.Second), 100 + 4096, 0}, {start.Add(4 * time.Second), 100 + 4096 + 3*1024, 3 * 2048}}
	assert.Equal(t, &chart{
		In: "0.0,0.0 150.0,0.0 150.0,75.0 600.0,75.0", Out: "0.0,100.0 150.0,100.0 150.0,50.0 600.0,50.0",
		LastIn: "1.0 KiB", LastOut: "2.0 KiB", Peak: "4.0 KiB", Span: 4 * time.Second,
	}, newChart(samples, formatBytes))
	assert.Nil(t, newChart(samples[:1], formatBytes))
	idle := []sample{{at: start}, {at: start.Add(time.Second)}}
	assert.Equal(t, "0.0,100.0 600.0,100.0", newChart(idle, formatBytes).In)
}

func TestKeepLargestAgreesWithSorting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		amount := rapid.Int64Range(0, 30)
		var all, kept []int64
		var rows []connRow
		for range rapid.IntRange(0, 100).Draw(t, "connections") {
			stats := svc.ConnStats{Queued: amount.Draw(t, "queued"), Held: amount.Draw(t, "held"), BytesIn: amount.Draw(t, "in")}
			rows, all = keepLargest(rows, connRow{ConnStats: stats}), append(all, stats.Queued+stats.Held)
		}
		for _, row := range rows {
			kept = append(kept, row.Queued+row.Held)
		}
		slices.Sort(all)
		slices.Reverse(all)
		assert.Equal(t, all[:min(len(all), listedConns)], kept)
	})
}

func TestFormatBytes(t *testing.T) {
	for n, want := range map[float64]string{0: "0 B", 1023: "1023 B", 1536: "1.5 KiB", 1 << 20: "1.0 MiB", 1 << 63: "8.0 EiB"} {
		assert.Equal(t, want, formatBytes(n))
	}
}
