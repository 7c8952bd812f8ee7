package faults

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// A callSite arranges for act to be called from one kind of callback, and
// returns the connection's peer. Only the first call of act counts.
type callSite func(r rig, act func(*svc.Conn) error) *peer

// onPair makes a call site of a handler and of what provokes its callback.
func onPair(r rig, h hooks, cfg svc.ConnConfig, provoke func(servedConn, *peer) error) *peer {
	c, p := r.pair(h, cfg)
	if provoke != nil {
		require.NoError(r, provoke(c, p))
	}
	return p
}

// afterAnswer calls act from an input callback whose answer has yet to reach the send queue.
func afterAnswer(r rig, act func(*svc.Conn) error) *peer {
	h := hooks{answer: func(c *svc.Conn, b *msgblock.Block, send sendFunc) error { return errors.Join(send(b), act(c)) }}
	return onPair(r, h, svc.ConnConfig{}, func(_ servedConn, p *peer) error { return newSequence(0).send(p, 1) })
}

var callSites = map[string]callSite{
	"open": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r, hooks{open: act}, svc.ConnConfig{}, nil)
	},
	"input": func(r rig, act func(*svc.Conn) error) *peer {
		h := hooks{input: func(c *svc.Conn, b *msgblock.Block) error { b.Release(); return act(c) }}
		return onPair(r, h, svc.ConnConfig{}, func(_ servedConn, p *peer) error { return newSequence(0).send(p, 1) })
	},
	"message after a reply":    func(r rig, act func(*svc.Conn) error) *peer { return afterAnswer(r.via(viaWriter), act) },
	"message after publishing": func(r rig, act func(*svc.Conn) error) *peer { return afterAnswer(r.via(viaGroup), act) },
	"eof": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r, hooks{eof: act}, svc.ConnConfig{}, func(_ servedConn, p *peer) error { return p.CloseWrite() })
	},
	"drain": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r, hooks{drain: act}, svc.ConnConfig{HighWater: 8}, func(c servedConn, _ *peer) error {
			return c.Send(record(0, 0))
		})
	},
	"timeout": func(r rig, act func(*svc.Conn) error) *peer {
		h := hooks{timeout: func(c *svc.Conn, _ error) error { return act(c) }}
		return onPair(r, h, svc.ConnConfig{IdleTimeout: time.Millisecond}, nil)
	},
	"secure": func(r rig, act func(*svc.Conn) error) *peer {
		r = r.withTLS()
		h := hooks{open: func(c *svc.Conn) error { return c.StartTLS(r.ServerTLS) }, secure: act}
		return r.Dial(r.withoutTLS().listen(h.handler, acceptor.Config{}).Addr())
	},
	"shutdown": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r, hooks{shutdown: act}, svc.ConnConfig{}, func(servedConn, *peer) error { r.Engine.Drain(); return nil })
	},
	"close": func(r rig, act func(*svc.Conn) error) *peer {
		h := hooks{close: func(c *svc.Conn, _ error) { _ = act(c) }}
		return onPair(r, h, svc.ConnConfig{}, func(c servedConn, _ *peer) error { c.Abort(); return nil })
	},
	"post": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r, hooks{}, svc.ConnConfig{}, func(c servedConn, _ *peer) error {
			return c.Post(func() error { return act(c.Conn) })
		})
	},
	"timer": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r, hooks{}, svc.ConnConfig{}, func(c servedConn, _ *peer) error {
			return errorOf(c.Schedule(0, 0, func() error { return act(c.Conn) }))
		})
	},
	"send done": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r, hooks{}, svc.ConnConfig{}, func(c servedConn, _ *peer) error {
			return c.SendNotify(record(0, 0), func(error) { _ = act(c.Conn) })
		})
	},
	"send failed": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r, hooks{}, svc.ConnConfig{}, func(c servedConn, p *peer) error {
			r.fillSocket(c, newSequence(0))
			defer p.ResetIfOpen()
			return c.SendNotify(record(0, 0), func(error) { _ = act(c.Conn) })
		})
	},
	"file done": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r, hooks{}, svc.ConnConfig{}, func(c servedConn, _ *peer) error {
			return c.SendFile(newSequence(0), 0, 100, func(error) { _ = act(c.Conn) })
		})
	},
	"sendfile done": func(r rig, act func(*svc.Conn) error) *peer {
		file := tempFile(r)
		require.NoError(r, file.Truncate(sendfileSize))
		return onPair(r, hooks{}, svc.ConnConfig{}, func(c servedConn, p *peer) error {
			return errors.Join(c.SendFile(file, 0, sendfileSize, func(error) { _ = act(c.Conn) }),
				errorOf(io.CopyN(io.Discard, p, sendfileSize)))
		})
	},
	"post during sendfile": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r.via(viaFile), hooks{}, svc.ConnConfig{}, func(c servedConn, p *peer) error {
			r.limitSendBuffer(c, 64*kib)
			return errors.Join(c.Send(newSequence(0).block(mib)), newSequence(0).expect(p, 1),
				c.Post(func() error { return act(c.Conn) }))
		})
	},
	"release hook": func(r rig, act func(*svc.Conn) error) *peer {
		return onPair(r, hooks{}, svc.ConnConfig{}, func(c servedConn, _ *peer) error {
			b := newSequence(0).block(32 * kib) // too large to be copied within Send
			b.Attach(nil, func() { _ = act(c.Conn) })
			return c.Send(b)
		})
	},
	"connect done": func(r rig, act func(*svc.Conn) error) *peer {
		l, err := net.ListenTCP("tcp", enginetest.Loopback.TCPAddr())
		require.NoError(r, err)
		defer func() { _ = l.Close() }()
		r.connector(connector.Config{}).Begin(wait.Context(r), "tcp", l.Addr().String(), hooks{}, func(c *svc.Conn, err error) {
			if assert.NoError(r, err) {
				_ = act(c)
			}
		})
		require.NoError(r, l.SetDeadline(time.Now().Add(wait.Limit)))
		tcp, err := l.AcceptTCP()
		require.NoError(r, err)
		if r.ServerTLS == nil {
			return r.Peer(tcp)
		}
		secure := tls.Server(tcp, r.ServerTLS)
		go func() { _ = secure.Handshake() }() // its last message comes after the callback
		return r.Peer(secure)
	},
}

var stops = map[string]func(*svc.Engine){
	"Close": func(e *svc.Engine) { _ = e.Close() },
	"Drain": (*svc.Engine).Drain,
	"Shutdown": func(e *svc.Engine) {
		ctx, cancel := context.WithTimeout(context.Background(), time.Millisecond)
		defer cancel()
		_ = e.Shutdown(ctx)
	},
}

func TestDeadlock(t *testing.T) {
	t.Parallel()
	eachTransport(t, svc.Config{}, func(r rig) {
		for siteName, site := range callSites {
			for stopName, stop := range stops {
				if testing.Short() && (stopName != "Close" || r.ServerTLS != nil) {
					continue
				}
				r.run(stopName+" in "+siteName, func(r rig) { callFrom(r, site, stop, false) })
				if r.ServerTLS != nil {
					r.run(stopName+" in "+siteName+" after a reset", func(r rig) { callFrom(r, site, stop, true) })
				}
			}
		}
	})
}

// callFrom sends, closes and stops from a callback. With reset, the peer has gone
// by then, and the engine has had no chance to notice.
func callFrom(r rig, site callSite, stop func(*svc.Engine), reset bool) {
	var first atomic.Bool
	entered, returned := make(chan struct{}), make(chan error, 1)
	ready, proceed := context.WithCancel(r.Context())
	defer proceed()
	p := site(r, func(c *svc.Conn) error {
		if first.CompareAndSwap(false, true) {
			close(entered)
			<-ready.Done()
			err := c.Send(newSequence(0).block(100 * kib))
			_ = c.Close()
			stop(r.Engine)
			returned <- err
		}
		return nil
	})
	defer p.ResetIfOpen()
	wait.For(r, entered)
	if reset {
		p.ResetIfOpen()
	}
	proceed()
	if err := wait.For(r, returned); err != nil {
		require.ErrorIs(r, err, svc.ErrClosed)
	}
	_, _ = io.Copy(io.Discard, p) // a drain waits for the peer
	require.NoError(r, r.Engine.Wait(wait.Context(r)))
}
