package monitor

import (
	"time"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/dgram"
	"github.com/goace/goace/svc"
)

// A snapshot holds the figures for one response. The page's template reads the exported fields.
type snapshot struct {
	Engines    []engineRow
	Acceptors  []acceptorRow
	Groups     []groupRow
	UDPServers []udpRow
}

type engineRow struct {
	Name string
	svc.Stats
	LoopRows []loopRow
	Traffic  []sample
	Largest  []connRow // only for the page
	engine   *svc.Engine
}

type loopRow struct {
	engine string
	Index  int
	svc.LoopStats
}

type acceptorRow struct {
	Name string
	acceptor.Stats
}

type groupRow struct {
	Name    string
	Members int
	svc.GroupStats
}

type udpRow struct {
	Name string
	dgram.Stats
	Traffic []sample
}

// snapshot reads every source, and records the traffic so far in the histories.
func (h *Handler) snapshot(now time.Time) (s snapshot) {
	for _, e := range h.engines.list() {
		row := engineRow{Name: e.name, Stats: e.source.Stats(), engine: e.source}
		row.Traffic = e.history.record(sample{now, row.BytesIn, row.BytesOut})
		for i, loop := range e.source.Loops() {
			row.LoopRows = append(row.LoopRows, loopRow{e.name, i, loop.Stats()})
		}
		s.Engines = append(s.Engines, row)
	}
	for _, e := range h.acceptors.list() {
		s.Acceptors = append(s.Acceptors, acceptorRow{e.name, e.source.Stats()})
	}
	for _, e := range h.groups.list() {
		s.Groups = append(s.Groups, groupRow{e.name, e.source.Len(), e.source.Stats()})
	}
	for _, e := range h.udpServers.list() {
		stats := e.source.Stats()
		s.UDPServers = append(s.UDPServers, udpRow{e.name, stats, e.history.record(sample{now, stats.Received, stats.Sent})})
	}
	return s
}
