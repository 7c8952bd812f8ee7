package dgram

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/udp"
	"github.com/goace/goace/svc"
)

// ServerConfig holds a server's options. The zero value is a good default.
type ServerConfig struct {
	// Loops is the most of the engine's loops to use. Zero means all.
	Loops int
	// DatagramLimit bounds the datagrams that each endpoint has yet to send. Zero means 4,096.
	DatagramLimit int
	// SendLimit bounds the capacity of their blocks. Zero means 4 MiB. An empty
	// queue takes any one datagram.
	SendLimit int
}

// A Server serves a socket on an engine. Any goroutine may call its methods,
// callbacks included; only Shutdown and Wait wait.
type Server struct {
	addr          inetaddr.Addr
	cfg           ServerConfig
	logger        *slog.Logger
	endpoints     []*Endpoint
	done          chan struct{}
	running       atomic.Int32 // the registered endpoints, and Serve itself
	releaseEngine func()       // lets the engine finish its shutdown
}

// Serve passes the datagrams of s to handlers on the engine's loops, and returns
// without waiting. It calls newHandler once for each [Endpoint].
//
// On Linux a socket from [Listen] gets an endpoint on every loop, each with a
// descriptor of its own and the options of the socket's [Config], including those of
// its Control, but none set through SyscallConn.
// The kernel gives all of one sender's datagrams to the same endpoint, and
// a broadcast is handled once. A connected socket or a [Multicast], given as its
// Socket field, has one endpoint. So has any socket on other systems, and under gVisor
// one without [Config.ReusePort].
//
// The server owns s from now on, and Serve closes it if it fails. s can still send
// and join groups, but receiving from it fails with [ErrServed], also in a call that
// is waiting. The server stops when the engine does.
func Serve(engine *svc.Engine, s *Socket, newHandler func() Handler, cfg ServerConfig) (*Server, error) {
	srv := &Server{addr: s.Addr(), cfg: cfg, logger: engine.Logger(), done: make(chan struct{})}
	srv.cfg.DatagramLimit, srv.cfg.SendLimit = cmp.Or(cfg.DatagramLimit, 4096), cmp.Or(cfg.SendLimit, 4<<20)
	err := srv.prepare(engine.Loops(), s, newHandler)
	if err == nil {
		err = srv.start(engine)
	}
	if err != nil {
		if !errors.Is(err, ErrServed) {
			_, _ = srv.Close(), s.Close()
		}
		return nil, opError("serve", srv.addr, inetaddr.Addr{}, err)
	}
	srv.warnOfCutBuffers()
	return srv, nil
}

// prepare makes the endpoints and their handlers, and makes srv the owner of s.
func (srv *Server) prepare(loops []*svc.Loop, s *Socket, newHandler func() Handler) error {
	sockets, err := s.reserveForServer(min(cmp.Or(srv.cfg.Loops, len(loops)), len(loops)))
	for i, socket := range sockets {
		// Servers that need fewer loops than there are would all share the first, so the
		// port number chooses where to start.
		loop := loops[(int(srv.addr.Port())+i)%len(loops)]
		srv.endpoints = append(srv.endpoints, newEndpoint(srv, socket, loop))
	}
	if err != nil {
		return err
	}
	if min(srv.cfg.Loops, srv.cfg.DatagramLimit, srv.cfg.SendLimit) < 0 {
		return fmt.Errorf("a limit is negative in %+v", srv.cfg)
	}
	for _, e := range srv.endpoints {
		if newHandler != nil {
			e.handler = newHandler()
		}
		if e.handler == nil {
			return errors.New("no handler")
		}
	}
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	s.server = srv
	return s.usableLocked()
}

// reserveForServer marks s as served, and returns it followed by new sockets on the same
// port, up to count in all. If opening one fails it returns those so far with the error,
// for the caller to close.
func (s *Socket) reserveForServer(count int) ([]*Socket, error) {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	if err := s.usableLocked(); err != nil {
		return nil, err
	}
	if s.served {
		return nil, ErrServed
	}
	_ = s.refreshLinksLocked() // a missing interface makes opening another socket fail
	s.served = true
	s.in.disable()
	sockets := []*Socket{s}
	var none inetaddr.Addr
	for len(sockets) < count && s.group == none && s.sys.Peer() == none {
		sys, err := s.sys.OpenSibling()
		if errors.Is(err, udp.ErrNoSiblings) {
			break
		} else if err != nil {
			return sockets, err
		}
		sibling := newSocket(sys, &Config{})
		sibling.asked = s.asked
		// Every socket on the port gets a copy of a broadcast, and only s handles it.
		sibling.isUnwanted = func(h *udp.Header) bool { return h.Local != h.Destination }
		sibling.followLinks(s.links.linkNames)
		sockets = append(sockets, sibling)
	}
	return sockets, nil
}

func (srv *Server) start(engine *svc.Engine) (err error) {
	srv.running.Store(1)
	if srv.releaseEngine, err = engine.Hold(srv.Drain); err != nil {
		return err
	}
	defer srv.decrementRunning()
	for _, e := range srv.endpoints {
		if err := e.register(); err != nil {
			return err
		}
	}
	return nil
}

// decrementRunning is called as each endpoint finishes, and when Serve does. The last
// call marks the server as stopped.
func (srv *Server) decrementRunning() {
	if srv.running.Add(-1) == 0 {
		close(srv.done)
		srv.releaseEngine()
	}
}

// Addr returns the bound address.
func (srv *Server) Addr() inetaddr.Addr { return srv.endpoints[0].socket.Addr() }

// Stats returns the sums over all endpoints.
func (srv *Server) Stats() (sum Stats) {
	for _, e := range srv.endpoints {
		stats := e.socket.Stats()
		sum.Received += stats.Received
		sum.Truncated += stats.Truncated
		sum.Sent += stats.Sent
		sum.Dropped += stats.Dropped
		sum.KernelDropped += stats.KernelDropped
	}
	return sum
}

// Done is closed when the server has stopped, as [Server.Wait] would find.
func (srv *Server) Done() <-chan struct{} { return srv.done }

// Wait waits until the server has stopped: every HandleClose has returned and the
// port is free. The only error is ctx's.
func (srv *Server) Wait(ctx context.Context) error {
	select {
	case <-srv.done:
	case <-ctx.Done():
	}
	select {
	case <-srv.done:
		return nil
	default:
		return opError("wait", srv.addr, inetaddr.Addr{}, ctx.Err())
	}
}

// Close stops the server and drops what is queued. It does not wait for the
// handlers: see [Server.Wait]. It may be repeated, and always returns nil.
func (srv *Server) Close() error {
	srv.abort(nil)
	return nil
}

func (srv *Server) abort(cause error) {
	for _, e := range srv.endpoints {
		e.close(cause)
	}
}

// Shutdown is Drain followed by Wait. If ctx ends first, it closes the server and
// returns the context's error. It may be repeated. A callback must not wait in it,
// since that holds up the loop that would finish the work: use Drain and Done there.
func (srv *Server) Shutdown(ctx context.Context) error {
	srv.Drain()
	if srv.Wait(ctx) == nil {
		return nil
	}
	srv.abort(nil)
	return opError("shut down", srv.addr, inetaddr.Addr{}, ctx.Err())
}

// Drain begins a shutdown and does not wait, so a callback may call it. The server
// stops reading, lets the handlers finish what has been read, sends what is queued, and
// stops. It may be repeated, and Close cuts it short.
func (srv *Server) Drain() {
	for _, e := range srv.endpoints {
		e.drain()
	}
}
