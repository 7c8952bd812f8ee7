package monitor

import (
	"net/http"
	"strconv"
)

func serveMetrics(w http.ResponseWriter, s snapshot) {
	var loops []loopRow
	for _, e := range s.Engines {
		loops = append(loops, e.LoopRows...)
	}
	w.Header().Set("Content-Type", expositionType)
	writeFamilies(w, engineFamilies(), s.Engines)
	writeFamilies(w, loopFamilies(), loops)
	writeFamilies(w, acceptorFamilies(), s.Acceptors)
	writeFamilies(w, groupFamilies(), s.Groups)
	writeFamilies(w, udpFamilies(), s.UDPServers)
}

func (r engineRow) labels() string   { return label("engine", r.Name) }
func (r acceptorRow) labels() string { return label("acceptor", r.Name) }
func (r groupRow) labels() string    { return label("group", r.Name) }
func (r udpRow) labels() string      { return label("server", r.Name) }

func (r loopRow) labels() string {
	return label("engine", r.engine) + "," + label("loop", strconv.Itoa(r.Index))
}

func engineFamilies() []family[engineRow] {
	return []family[engineRow]{
		metric("goace_engine_connections", "Connections, including those in a handshake or closing.",
			func(r engineRow) int64 { return r.Connections }),
		metric("goace_engine_handshakes", "TLS handshakes in progress.",
			func(r engineRow) int64 { return r.Handshakes }),
		metric("goace_engine_adopted_total", "Connections that the engine was given.",
			func(r engineRow) int64 { return r.Adopted }),
		metric("goace_engine_received_bytes_total", "Bytes read from connections, TLS records in full.",
			func(r engineRow) int64 { return r.BytesIn }),
		metric("goace_engine_sent_bytes_total", "Bytes written to connections, TLS records in full.",
			func(r engineRow) int64 { return r.BytesOut }),
		metric("goace_engine_queued_bytes", "Output that was accepted and is not yet written.",
			func(r engineRow) int64 { return r.Queued }),
		metric("goace_engine_held_bytes", "Input that is held or unfinished.",
			func(r engineRow) int64 { return r.Held }),
		metric("goace_engine_memory_budget_bytes", "The memory budget, or 0 without one.",
			func(r engineRow) int64 { return r.MemoryBudget }),
		metric("goace_engine_memory_used_bytes", "What counts against the memory budget, or 0 without one.",
			func(r engineRow) int64 { return r.MemoryUsed }),
		metric("goace_engine_pauses_total", "Times that input was made to wait.",
			func(r engineRow) int64 { return r.Pauses }),
		metric("goace_engine_errors_total", "Connections that ended with an error.",
			func(r engineRow) int64 { return r.Errors }),
		metric("goace_engine_panics_total", "Panics in connections' callbacks.",
			func(r engineRow) int64 { return r.Panics }),
		metric("goace_engine_stalls_total", "Callbacks that ran for longer than the stall threshold.",
			func(r engineRow) int64 { return r.Stalls }),
		metricBy("goace_engine_closes_total", "Connections that have ended.",
			cause("orderly", func(r engineRow) int64 { return r.Closes.Orderly }),
			cause("network", func(r engineRow) int64 { return r.Closes.Network }),
			cause("timeout", func(r engineRow) int64 { return r.Closes.Timeout }),
			cause("protocol", func(r engineRow) int64 { return r.Closes.Protocol }),
			cause("slow", func(r engineRow) int64 { return r.Closes.Slow }),
			cause("memory", func(r engineRow) int64 { return r.Closes.Memory }),
			cause("aborted", func(r engineRow) int64 { return r.Closes.Aborted }),
			cause("stopped", func(r engineRow) int64 { return r.Closes.Stopped }),
			cause("panic", func(r engineRow) int64 { return r.Closes.Panic }),
			cause("other", func(r engineRow) int64 { return r.Closes.Other }),
		),
	}
}

func loopFamilies() []family[loopRow] {
	return []family[loopRow]{
		metric("goace_loop_connections", "Connections on the loop.",
			func(r loopRow) int64 { return r.Connections }),
		metric("goace_loop_rounds_total", "Rounds of the loop.",
			func(r loopRow) int64 { return r.Rounds }),
		metric("goace_loop_waiting_posts", "Posted functions that have yet to run.",
			func(r loopRow) int64 { return r.WaitingPosts }),
		metric("goace_loop_busy_seconds_total", "Time spent in rounds.",
			func(r loopRow) float64 { return r.Busy.Seconds() }),
		metric("goace_loop_longest_round_seconds", "The longest round so far.",
			func(r loopRow) float64 { return r.LongestRound.Seconds() }),
		metric("goace_loop_current_round_seconds", "How long the current round has run, or 0 between rounds. It grows while the loop is blocked.",
			func(r loopRow) float64 { return r.CurrentRound.Seconds() }),
	}
}

func acceptorFamilies() []family[acceptorRow] {
	return []family[acceptorRow]{
		metric("goace_acceptor_connections", "Connections of the acceptor.",
			func(r acceptorRow) int64 { return r.Connections }),
		metric("goace_acceptor_accepted_total", "Connections that were given to the engine.",
			func(r acceptorRow) int64 { return r.Accepted }),
		metric("goace_acceptor_accept_errors_total", "Failures of accept, such as for lack of file descriptors.",
			func(r acceptorRow) int64 { return r.Failures }),
		metricBy("goace_acceptor_unopened_total", "Connections that got no handler.",
			cause("rejected", func(r acceptorRow) int64 { return r.Rejected }),
			cause("limit", func(r acceptorRow) int64 { return r.OverLimit }),
			cause("proxy", func(r acceptorRow) int64 { return r.ProxyFailures }),
			cause("open", func(r acceptorRow) int64 { return r.OpenFailures }),
		),
	}
}

func groupFamilies() []family[groupRow] {
	return []family[groupRow]{
		metric("goace_group_members", "Members of the group.",
			func(r groupRow) int { return r.Members }),
		metric("goace_group_dropped_messages_total", "Messages that slow members missed, once for each member.",
			func(r groupRow) int64 { return r.Dropped }),
		metric("goace_group_closed_members_total", "Members that were closed for being slow.",
			func(r groupRow) int64 { return r.Closed }),
	}
}

func udpFamilies() []family[udpRow] {
	return []family[udpRow]{
		metric("goace_udp_received_datagrams_total", "Datagrams that were given to the application.",
			func(r udpRow) int64 { return r.Received }),
		metric("goace_udp_truncated_datagrams_total", "Received datagrams that were cut short.",
			func(r udpRow) int64 { return r.Truncated }),
		metric("goace_udp_sent_datagrams_total", "Datagrams that the kernel accepted.",
			func(r udpRow) int64 { return r.Sent }),
		metric("goace_udp_dropped_datagrams_total", "Datagrams that the server did not send.",
			func(r udpRow) int64 { return r.Dropped }),
		metric("goace_udp_kernel_dropped_datagrams_total", "Datagrams that the kernel discarded on arrival.",
			func(r udpRow) int64 { return r.KernelDropped }),
	}
}
