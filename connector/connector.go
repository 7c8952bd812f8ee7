package connector

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/svc"
)

// MultipathTCP is the [Config.Protocol] for Multipath TCP (RFC 8684). A connection is
// plain TCP if the server does not offer it, if the kernel lacks, disables or forbids it,
// and on systems other than Linux.
//
// To tell what a connection got, read the option MPTCP_INFO (1) of level SOL_MPTCP in
// [svc.Conn.Control]. From Linux 5.16 that succeeds exactly if Multipath TCP is in use.
//
// The kernel refuses some TCP options on such a socket, TCP_USER_TIMEOUT among them. And
// a peer that has closed may take bytes and then stall, where TCP would reset at once, so
// set [svc.ConnConfig.WriteTimeout] on a connection that only sends.
const MultipathTCP = sock.MultipathTCP

// Config holds a connector's options. The zero value is a good default.
type Config struct {
	// Conn applies to each connection.
	Conn svc.ConnConfig
	// TLS, if not nil, has each connection open after a handshake as the client.
	// Without a ServerName, the certificate must be for the host that was dialled.
	TLS *tls.Config

	// Timeout limits each attempt as a whole, as a context's deadline does. Zero
	// means no limit but the kernel's.
	Timeout time.Duration
	// Resolver looks up host names, on a goroutine of its own. Nil means
	// [net.DefaultResolver].
	Resolver inetaddr.Resolver
	// Stagger is how long one of a name's addresses is tried before the next is tried
	// alongside it. Zero means 250 ms.
	Stagger time.Duration

	// Protocol is the protocol number for socket(2), such as [MultipathTCP]. Zero means
	// TCP. Any other that the system lacks fails the attempt. A Unix socket ignores it.
	Protocol int
	// Local, unless zero, is the address that TCP connections come from. With port 0,
	// on Linux, connections to different destinations can share an ephemeral port.
	Local inetaddr.Addr
	// ReuseAddr sets SO_REUSEADDR, so that a local port can be used again at once.
	ReuseAddr bool
	// Control, if not nil, may set other options before a socket is bound. It is
	// called for each address that is tried, inside the call that starts the attempt or
	// else on a loop. It must not keep fd, close it or make it blocking. For SO_LINGER,
	// see [svc.ConnConfig.Linger].
	Control func(fd int) error
}

// A Connector makes connections of one kind. It needs no closing.
type Connector struct {
	engine   *svc.Engine
	loops    []*svc.Loop
	nextLoop atomic.Uint32
	cfg      *Config

	loop        *svc.Loop // from On, or nil
	foreignLoop bool      // On was given a loop of another engine
}

// New checks cfg and returns a connector on engine.
func New(engine *svc.Engine, cfg Config) (*Connector, error) {
	if cfg.Timeout < 0 || cfg.Stagger < 0 {
		return nil, errors.New("connector: negative Timeout or Stagger")
	}
	if _, err := svc.NewService(engine, svc.ServiceConfig{NewHandler: fixedHandler(svc.BaseHandler{}), Conn: cfg.Conn}); err != nil {
		return nil, fmt.Errorf("connector: %w", err)
	}
	cfg.Local = inetaddr.From(netip.AddrPortFrom(cfg.Local.IP().Unmap(), cfg.Local.Port()))
	cfg.Stagger = cmp.Or(cfg.Stagger, 250*time.Millisecond)
	return &Connector{engine: engine, loops: engine.Loops(), cfg: &cfg}, nil
}

// On returns a connector like c whose connections are all on loop. Given the loop of another
// connection, as in a relay, the handlers of the two can share state without locks. Whatever
// an attempt or BeginMaintain calls on a loop, it calls on that one, even after a failure.
//
// On leaves c as it is, and is cheap enough to call for each connection. A nil loop means any.
// If loop belongs to another engine, every attempt fails with an error that says so.
func (c *Connector) On(loop *svc.Loop) *Connector {
	on := &Connector{engine: c.engine, loops: c.loops, cfg: c.cfg}
	if loop == nil || slices.Contains(c.loops, loop) {
		on.loop = loop
	} else {
		on.foreignLoop = true
	}
	return on
}

// pickLoop returns the loop that On was given, or else the engine's loops in turn.
func (c *Connector) pickLoop() *svc.Loop {
	if c.loop != nil {
		return c.loop
	}
	return c.loops[c.nextLoop.Add(1)%uint32(len(c.loops))]
}

func fixedHandler(h svc.Handler) func() svc.Handler { return func() svc.Handler { return h } }

// Connect makes a connection for h, and waits until that has opened. ctx limits
// only the attempt. If it fails, h either has had no callback or gets HandleClose.
func (c *Connector) Connect(ctx context.Context, network, address string, h svc.Handler) (*svc.Conn, error) {
	return c.Begin(ctx, network, address, h, nil).Wait(context.Background())
}

// Begin is like Connect, but does not wait. If done is not nil, it is called once with
// the outcome, never by Begin itself but possibly before that returns. After a success
// it runs on the connection's loop, between HandleOpen and any other callback. After a
// failure it runs on any loop, unless [Connector.On] chose one. It must not wait. An engine's
// shutdown waits for it. If the engine has stopped first, as it may after [svc.Engine.Close],
// it runs on a goroutine of its own.
func (c *Connector) Begin(ctx context.Context, network, address string, h svc.Handler, done func(*svc.Conn, error)) *Attempt {
	a := c.newAttempt(network, address, h, done)
	a.start(ctx, a.findTargetsLocked)
	return a
}

// Adopt takes over conn, a [*net.TCPConn] or [*net.UnixConn] from either Dial or
// Accept, and waits as Connect does. It closes conn itself, even if it fails. With
// TLS, it needs a ServerName unless the certificate is for the peer's IP address.
func (c *Connector) Adopt(ctx context.Context, conn net.Conn, h svc.Handler) (*svc.Conn, error) {
	return c.BeginAdopt(ctx, conn, h, nil).Wait(context.Background())
}

// BeginAdopt is like Adopt, but does not wait. It calls done as Begin does.
func (c *Connector) BeginAdopt(ctx context.Context, conn net.Conn, h svc.Handler, done func(*svc.Conn, error)) *Attempt {
	a := c.newAttempt("", "", h, done)
	if conn == nil {
		return a.refuse(errors.New("connector: adopt: nil connection"))
	}
	defer func() { _ = conn.Close() }()
	source, ok := conn.(syscall.Conn)
	if !ok {
		return a.refuse(fmt.Errorf("connector: adopt: a %T has no descriptor", conn))
	}
	a.address = fmt.Sprint(conn.RemoteAddr())
	a.start(ctx, func() error {
		fd, err := sock.DupConn(source)
		if err != nil {
			return err
		}
		if err := sock.CheckStream(fd, false); err != nil {
			sock.Close(fd)
			return err
		}
		return a.adoptLocked(fd, sock.PeerAddr(fd))
	})
	return a
}

// DialContext is Connect for a [*svc.NetConn]. It fits [net/http.Transport]. Its error
// is a [*net.OpError].
func (c *Connector) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	var conn *svc.NetConn
	if _, err := c.Connect(ctx, network, address, svc.NewNetHandler(func(opened *svc.NetConn) { conn = opened })); err != nil {
		if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
			return nil, op
		}
		return nil, sock.OpError("dial", network, nil, nil, err)
	}
	return conn, nil
}
