package websocket

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/goace/goace/connector"
	"github.com/goace/goace/svc"
)

// Config holds the options of an [Upgrader] or a [Dialer]. The zero value is a good default.
type Config struct {
	// MaxMessage limits the length of a received message, after inflating. Zero means
	// 1 MiB, and the most is 1 GiB.
	MaxMessage int
	// Subprotocols are those that this end speaks, the preferred one first. If the peer
	// speaks none of them, the connection opens without one.
	Subprotocols []string
	// Compress offers or accepts permessage-deflate. Each message is compressed by itself,
	// so a connection keeps no state for it. One that would not shrink, or is longer than a
	// reduced window that the peer asked for, is sent as it is. The handshake fails with a
	// peer that insists on context takeover, so leave Compress off for one.
	Compress bool
	// PingInterval is the time between looks at a connection. A peer that has been silent
	// since the last look is pinged, and one that stays silent until the next is closed
	// with [ErrNoPong]. Zero means 30 seconds, and a negative value never.
	PingInterval time.Duration
	// CloseTimeout is how long the closing handshake may make no progress. Zero means
	// 5 seconds.
	CloseTimeout time.Duration

	// AllowOrigin is asked by an Upgrader about a request whose Origin names another host
	// than the request does. Nil refuses them all. Such a request comes from a page of
	// another site, and the browser sends the user's cookies with it.
	AllowOrigin func(r *http.Request) bool
	// Conn applies to the connections that an Upgrader takes over from package net. Those
	// from goace's own listener keep that listener's options. It must have no Framing.
	// Its FrameTimeout limits a whole message, and closes without a close frame.
	Conn svc.ConnConfig

	// Connector says how a Dialer connects. Its TLS is used for wss addresses only. Its
	// Timeout covers the opening handshake too, and zero means 30 seconds. It must have no
	// Framing, and KeepReading is always set.
	Connector connector.Config
	// Header is added to a Dialer's requests.
	Header http.Header
}

func (cfg Config) withDefaults() (Config, error) {
	switch {
	case cfg.MaxMessage < 0 || cfg.MaxMessage > math.MaxInt32/2+1:
		return cfg, fmt.Errorf("MaxMessage %d is not between 0 and 1 GiB", cfg.MaxMessage)
	case cfg.CloseTimeout < 0:
		return cfg, errors.New("negative CloseTimeout")
	case cfg.Conn.Framing != nil || cfg.Connector.Conn.Framing != nil:
		return cfg, errors.New("a WebSocket connection can have no Framing")
	}
	for _, name := range cfg.Subprotocols {
		if !isToken(name) {
			return cfg, fmt.Errorf("subprotocol %q is not an HTTP token", name)
		}
	}
	cfg.Subprotocols, cfg.Header = slices.Clone(cfg.Subprotocols), cfg.Header.Clone()
	cfg.MaxMessage = cmp.Or(cfg.MaxMessage, 1<<20)
	cfg.PingInterval = cmp.Or(cfg.PingInterval, 30*time.Second)
	cfg.CloseTimeout = cmp.Or(cfg.CloseTimeout, 5*time.Second)
	return cfg, nil
}
