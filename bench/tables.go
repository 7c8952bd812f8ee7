package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/goace/goace/bench/internal/trial"
)

type table [][]string

func (t table) markdown(title string, header ...string) string {
	if len(t) == 0 {
		return ""
	}
	line := func(cells []string) string { return "| " + strings.Join(cells, " | ") + " |\n" }
	text := "### " + title + "\n\n" + line(header) + strings.Repeat("|---", len(header)) + "|\n"
	for _, cells := range t {
		text += line(cells)
	}
	return text + "\n"
}

// figure gives three significant digits, and every digit before the point.
func figure(v float64) string {
	if v >= 100 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', 3, 64)
}

// noise is how far the ratio of two equally fast servers strays from 1.
const noise = 0.1

func verdict(ratio float64) string {
	if math.Abs(ratio-1) <= noise {
		return fmt.Sprintf("tie (%.2f)", ratio)
	}
	return fmt.Sprintf("%.2f×", ratio)
}

func (all *results) tables() string {
	if all.Machine == "" {
		return ""
	}
	every := func(f func(*serverResults) string) func(*rowResults, *serverResults) string {
		return func(r *rowResults, s *serverResults) string {
			if r.Shape == trial.Idle {
				return ""
			}
			return f(s)
		}
	}
	return all.Machine + ".\n\n" + all.ratios() +
		all.byServer("Thousands of messages a second, ± half the interquartile range", every(func(s *serverResults) string {
			return fmt.Sprintf("%s ±%.0f%%", figure(s.median(perSecond)/1000), spread(s.values(perSecond)))
		})) +
		all.byServer("Server CPU for a message in µs, and the server's / the load's share of a core in %", every(func(s *serverResults) string {
			return fmt.Sprintf("%s (%.0f/%.0f)", figure(s.median(cpuMicros)),
				100*s.median(func(r trial.Result) float64 { return r.ServerBusy }), 100*s.median(func(r trial.Result) float64 { return r.LoadBusy }))
		})) +
		all.byServer("Round trip in ms, p50 / p99", every(func(s *serverResults) string {
			return figure(s.median(func(r trial.Result) float64 { return r.P50Micros })/1000) + " / " + figure(s.median(p99Micros)/1000)
		})) +
		all.byServer("Resident memory in MiB, and bytes added by an idle connection", func(r *rowResults, s *serverResults) string {
			cell := figure(s.median(func(r trial.Result) float64 { return r.ResidentMiB }))
			if r.Shape == trial.Idle {
				cell += " (" + figure(s.median(bytesPerConn)) + " B)"
			}
			return cell
		}) +
		all.partTable()
}

func (all *results) ratios() string {
	var t table
	add := func(name string, r *rowResults, by score, rivals [2]*serverResults, label string) {
		cells := []string{name, label}
		for i, ours := range []string{epoll, uring} {
			cell := ""
			if s := r.server(ours); s != nil && rivals[i] != nil {
				cell = verdict(by.ratio(s, rivals[i]))
			}
			cells = append(cells, cell)
		}
		if cells[2]+cells[3] != "" {
			t = append(t, cells)
		}
	}
	againstPeers := func(name string, r *rowResults, by score) {
		if peer := r.bestPeer(by); peer != nil {
			add(name, r, by, [2]*serverResults{peer, peer}, peer.Name)
		}
		add(name, r, by, [2]*serverResults{r.server(redis), r.server(redis)}, redis)
	}
	for i := range all.Rows {
		r := &all.Rows[i]
		if r.Shape == trial.Flood {
			againstPeers(r.Name+", p99", r, r.score())
			againstPeers(r.Name+", the flood's rate", r, score{perSecond, false})
		} else {
			againstPeers(r.Name, r, r.score())
		}
		if r.Shape != trial.Idle {
			againstPeers(r.Name+", by CPU", r, score{cpuMicros, true})
		}
		add(r.Name, r, r.score(), [2]*serverResults{r.server("C epoll"), r.server("C uring")}, "C floor")
		if r.Latency {
			againstPeers(r.Name+", p99", r, score{p99Micros, true})
		}
	}
	return t.markdown("Times better than the best Go peer", "Work", "Against", "epoll", "io_uring")
}

func (all *results) byServer(title string, cell func(*rowResults, *serverResults) string) string {
	header := []string{"Work"}
	for _, r := range all.Rows {
		for _, s := range r.Servers {
			if !slices.Contains(header, s.Name) {
				header = append(header, s.Name)
			}
		}
	}
	var t table
	for i := range all.Rows {
		r, cells := &all.Rows[i], make([]string, len(header))
		for j := range r.Servers {
			cells[slices.Index(header, r.Servers[j].Name)] = cell(r, &r.Servers[j])
		}
		if strings.Join(cells, "") != "" {
			cells[0] = r.Name
			t = append(t, cells)
		}
	}
	return t.markdown(title, header...)
}

func (all *results) partTable() string {
	var t table
	for _, p := range all.Parts {
		ours := median(p.Figures[p.Ours])
		cells := []string{p.Name, fmt.Sprintf("%s ±%.0f%%", figure(ours), spread(p.Figures[p.Ours])), "", ""}
		var fastest []float64
		for _, name := range p.Baselines {
			if fastest == nil || median(p.Figures[name]) < median(fastest) {
				fastest = p.Figures[name]
			}
		}
		if fastest != nil {
			cells[2], cells[3] = figure(median(fastest)), verdict(medianRatio(fastest, p.Figures[p.Ours]))
		}
		t = append(t, cells)
	}
	return t.markdown("Parts, in ns", "Work", "goace", "Baseline", "Speed")
}
