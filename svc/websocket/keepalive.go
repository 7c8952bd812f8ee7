package websocket

import (
	"time"

	"github.com/goace/goace/svc"
)

// keepAlive is what a connection knows of whether its peer is still there.
type keepAlive struct {
	written   int64 // the socket's count at the last look
	heard     bool  // input has come since then
	congested bool  // at the last look
	silent    uint8 // looks in a row that found no sign of the peer
}

// checkPeer is the look that [Config.PingInterval] describes. It runs on the loop.
func (c *Conn) checkPeer() {
	if c.closing() {
		return
	}
	k, stats := &c.keepAlive, c.socket.Stats()
	// An answer cannot be seen while input waits. With congestion, a peer is alive if it takes
	// its output. A pause does not excuse it then, as a group may have paused it for just that.
	alive := k.heard || k.congested && stats.BytesOut > k.written || !k.congested && stats.Paused&svc.PausedByCall != 0
	if k.silent++; alive {
		k.silent = 0
	}
	k.heard, k.written, k.congested = false, stats.BytesOut, c.socket.Congested()
	next := c.cfg.PingInterval
	switch k.silent {
	case 0:
	case 1:
		_ = c.writeControl(nil, opPing, nil) // if the queue is full, its progress decides
	case 2:
		// If the loop was blocked, the answer may be waiting in the socket.
		next = min(next/4, time.Second)
	default:
		c.abort(ErrNoPong)
		return
	}
	c.timer.Reset(next, 0)
}
