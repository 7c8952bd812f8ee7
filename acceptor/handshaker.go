package acceptor

import (
	"cmp"
	"container/list"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/svc"
)

// These are the defaults of svc.Config.HandshakeLimit and svc.ConnConfig.OpenTimeout.
const (
	handshakeLimit     = 8192
	defaultOpenTimeout = 10 * time.Second
)

// A handshaker runs the TLS handshakes of a Listener with Config.TLSConn, each on a
// goroutine. The engine's own TLS cannot serve, as net/http offers HTTP/2 only on a *tls.Conn.
type handshaker struct {
	config    *tls.Config
	timeout   time.Duration
	limit     int
	logger    *slog.Logger
	succeeded func(readyConn)

	ctx  context.Context
	stop context.CancelFunc // fails every handshake, now and later, and does not wait

	mu      sync.Mutex
	pending list.List // a context.CancelCauseFunc for each handshake, oldest first
}

func newHandshaker(engine *svc.Engine, cfg *Config, succeeded func(readyConn)) (*handshaker, error) {
	if cfg.Conn.Framing != nil || cfg.Conn.BufferSize > 0 && cfg.Conn.BufferDelay == 0 {
		return nil, errors.New("TLSConn allows no Framing, and no BufferSize without a BufferDelay")
	}
	// This service is never used. Making it checks the TLS configuration as Listen does.
	if _, err := svc.NewService(engine, svc.ServiceConfig{NewHandler: func() svc.Handler { return nil }, TLS: cfg.TLS}); err != nil {
		return nil, err
	}
	h := &handshaker{
		config: cfg.TLS, timeout: cmp.Or(cfg.Conn.OpenTimeout, defaultOpenTimeout), limit: handshakeLimit,
		logger: engine.Logger(), succeeded: succeeded,
	}
	h.ctx, h.stop = context.WithCancel(context.Background())
	return h, nil
}

// begin starts the handshake of c, and fails the oldest if there are too many. It does
// not wait.
func (h *handshaker) begin(c *svc.NetConn) {
	ctx, cancel := context.WithCancelCause(h.ctx)
	h.mu.Lock()
	defer h.mu.Unlock()
	entry := h.pending.PushBack(cancel)
	if h.pending.Len() > h.limit {
		h.pending.Remove(h.pending.Front()).(context.CancelCauseFunc)(svc.ErrHandshakeLimit)
	}
	go func() {
		defer func() {
			cancel(nil)
			h.mu.Lock()
			defer h.mu.Unlock()
			h.pending.Remove(entry)
		}()
		h.run(ctx, c)
	}()
}

// run passes c on if its handshake succeeds. It closes c otherwise, also if a function of
// the TLS configuration panics.
func (h *handshaker) run(ctx context.Context, c *svc.NetConn) {
	ctx, cancel := context.WithTimeoutCause(ctx, h.timeout, svc.ErrOpenTimeout)
	defer cancel()
	secure := false
	defer func() {
		if v := recover(); v != nil {
			_ = panics.Report(h.logger, v, "peer", c.RemoteAddr())
		}
		if !secure {
			_ = c.Close()
		}
	}()
	conn := tls.Server(c, h.config)
	err := conn.HandshakeContext(ctx)
	if secure = err == nil; secure {
		h.succeeded(readyConn{conn, c})
	} else if h.ctx.Err() == nil {
		h.logger.Debug("TLS handshake failed", "peer", c.RemoteAddr(), "error", cmp.Or(context.Cause(ctx), err))
	}
}
