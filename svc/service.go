package svc

import (
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

// ServiceConfig describes a [Service]. Only NewHandler is required.
type ServiceConfig struct {
	// NewHandler is called on a connection's loop when it is ready to open.
	NewHandler func() Handler
	Conn       ConnConfig
	// Loop, if not nil, is the engine's loop that gets all the connections.
	Loop *Loop

	// TLS, if not nil, protects each connection: as its server, unless Client is set.
	TLS    *tls.Config
	Client bool

	// Proxy, if not nil, has each connection start with a PROXY header. Client must be false.
	Proxy *ProxyConfig

	// FirstRead delays opening until the peer has sent something; see [Conn.Peek].
	FirstRead bool
	// Tuned says that the sockets already have the TCP options that Conn asks for,
	// and are closed on exec, as those from a prepared listener are. It only saves
	// system calls.
	//
	// Deprecated: Only package acceptor needs it. Leave it false, and Adopt sets the options.
	Tuned bool

	// Opened is called after a HandleOpen that returned nil. Closed is called
	// last of all, with the cause, whether or not the connection was opened. Both
	// run on its loop.
	Opened func(c *Conn)
	Closed func(c *Conn, cause error)
	// OpenFailed is called before Closed if the connection ends without a HandleOpen, as
	// after a failed handshake. The cause is nil if the peer just left, unless it owed a
	// PROXY header.
	OpenFailed func(c *Conn, cause error)
}

func (cfg *ServiceConfig) opensLate() bool {
	return cfg.TLS != nil || cfg.FirstRead || cfg.Proxy != nil
}

// A Service turns connected sockets into connections of one kind. Packages
// acceptor and connector are built on it. Use it yourself for sockets that come
// another way, such as from socketpair, inetd or another process.
type Service struct {
	tlsConnsHook //nolint:unused // package acceptor uses it

	engine *Engine
	cfg    ServiceConfig
}

// NewService checks cfg and returns a service on e, which needs no closing.
func NewService(e *Engine, cfg ServiceConfig) (*Service, error) {
	var err error
	switch {
	case e == nil || cfg.NewHandler == nil:
		err = errors.New("nil engine or handler function")
	case cfg.Loop != nil && cfg.Loop.engine != e:
		err = errors.New("the loop belongs to another engine")
	case cfg.TLS != nil:
		err = checkTLS(cfg.TLS, cfg.Client)
	}
	if err == nil {
		cfg.Conn, err = cfg.Conn.withDefaults()
	}
	if err == nil && cfg.Proxy != nil {
		cfg.Proxy, err = cfg.Proxy.withDefaults(cfg.Client)
	}
	if err != nil {
		return nil, fmt.Errorf("svc: %w", err)
	}
	return &Service{engine: e, cfg: cfg}, nil
}

// Adopt gives fd, a connected stream socket, to a loop that is running and has few
// connections. peer is its other end if it is TCP, and otherwise zero. Any
// goroutine may call Adopt, and it does not wait for the connection to open. If
// it fails, with [ErrStopped], it closes fd and no callback follows. Either way fd
// is no longer the caller's, and child processes do not inherit the socket.
func (s *Service) Adopt(fd int, peer inetaddr.Addr) (*Conn, error) {
	if !s.cfg.Tuned {
		sock.CloseOnExec(fd)
	}
	c, err := s.newConn(fd, peer)
	if err != nil {
		return nil, fmt.Errorf("svc: adopt: %w", err)
	}
	c.schedule()
	return c, nil
}

// newConn returns a connection that its loop has yet to hear of. It closes fd if it fails.
func (s *Service) newConn(fd int, peer inetaddr.Addr) (*Conn, error) {
	l, err := s.engine.addConn(s.cfg.Loop)
	if err != nil {
		sock.Close(fd)
		return nil, err
	}
	sock.PrepareTransfers(fd)
	c := l.newConn()
	c.loop, c.cfg, c.fd, c.peerIP, c.peerPort = l, &s.cfg, int32(fd), peer.IP(), peer.Port()
	c.traffic.begin(l.tickNow())
	return c, nil
}
