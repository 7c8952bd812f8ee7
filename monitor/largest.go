package monitor

import (
	"cmp"
	"slices"

	"github.com/goace/goace/svc"
)

// listedConns is how many connections of each engine the page lists.
const listedConns = 20

type connRow struct {
	conn *svc.Conn
	svc.ConnStats
	Peer, ServerName string
	Loop             int
}

// largestConns returns the connections that hold the most, and among equals those with the
// most traffic.
func (h *Handler) largestConns(engine *svc.Engine) []connRow {
	h.listing.Lock()
	defer h.listing.Unlock()
	rows := make([]connRow, 0, listedConns)
	for _, c := range engine.Conns() {
		rows = keepLargest(rows, connRow{conn: c, ConnStats: c.Stats()})
	}
	loops := engine.Loops()
	for i := range rows {
		row := &rows[i]
		row.Peer, row.Loop = row.conn.String(), slices.Index(loops, row.conn.Loop())
		if state := row.conn.TLS(); state != nil {
			row.ServerName = validText(state.ServerName)
		}
	}
	return rows
}

// keepLargest inserts row into sorted rows, of which it keeps the first listedConns.
func keepLargest(rows []connRow, row connRow) []connRow {
	if len(rows) == listedConns {
		if largestFirst(row, rows[listedConns-1]) >= 0 {
			return rows
		}
		rows = rows[:listedConns-1]
	}
	i, _ := slices.BinarySearchFunc(rows, row, largestFirst)
	return slices.Insert(rows, i, row)
}

func largestFirst(a, b connRow) int {
	return cmp.Or(
		cmp.Compare(b.Queued+b.Held, a.Queued+a.Held),
		cmp.Compare(b.BytesIn+b.BytesOut, a.BytesIn+a.BytesOut),
	)
}
