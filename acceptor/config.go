package acceptor

import (
	"crypto/tls"
	"errors"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/svc"
)

// MultipathTCP is the [Config.Protocol] for Multipath TCP (RFC 8684). A client that does
// not ask for it gets plain TCP. So do all clients where the kernel lacks, disables or
// forbids it, and on systems other than Linux.
//
// To tell what a connection got, read the option MPTCP_INFO (1) of level SOL_MPTCP in
// [svc.Conn.Control]. From Linux 5.16 that succeeds exactly if Multipath TCP is in use.
//
// The kernel refuses some TCP options on such a socket, TCP_USER_TIMEOUT among them. And
// a peer that has closed may take bytes and then stall, where TCP would reset at once, so
// set [svc.ConnConfig.WriteTimeout] on a connection that only sends.
const MultipathTCP = sock.MultipathTCP

// Config holds an acceptor's options. The zero value is a good default.
type Config struct {
	// Conn applies to each connection.
	Conn svc.ConnConfig
	// TLS, if not nil, has each connection open after a handshake as the server.
	TLS *tls.Config
	// TLSConn has the Accept of a [ListenNet] with TLS return a [*tls.Conn] whose
	// handshake is over. net/http then sets Request.TLS, and serves HTTP/2 if
	// TLS.NextProtos has "h2". The goroutines that read and write do the encryption, and
	// [svc.Conn.TLS] returns nil. Conn can have no Framing, and FirstRead has no effect.
	TLSConn bool
	// FirstRead has a connection open, and its handler made, only when the peer
	// has sent something, which [svc.Conn.Peek] shows.
	FirstRead bool
	// Proxy, if not nil, has each connection start with a PROXY header, which names the
	// real client. Validate is then called after the header, with the addresses of
	// [svc.Conn.LocalAddr] and [svc.Conn.RemoteAddr]. Its calls still never overlap, but
	// accepting goes on. While a connection's header is awaited, it counts for ConnLimit
	// and holds its permit or one-shot attempt. If it fails there or is rejected, those
	// go to the next client. A Unix socket allows no Proxy.Trusted.
	Proxy *svc.ProxyConfig

	// Validate, if not nil, is called on a loop before a connection gets a handler or a
	// TLS handshake, and must not wait. False, or a panic, closes the connection with a
	// TCP reset. The addresses are zero for a Unix socket. Calls never overlap, so
	// nothing is accepted during one.
	Validate func(local, remote inetaddr.Addr) bool
	// OpenFailed, if not nil, is called once for each connection that was accepted and got
	// no handler. peer is as [svc.Conn.RemoteAddr], so it is zero for a Unix socket. The cause
	// is never nil. It matches:
	//
	//	ErrRejected            Validate refused the peer
	//	ErrConnLimit           ConnLimit was reached
	//	svc.ErrProxyHeader     the PROXY header was missing, bad or late
	//	svc.ErrProxyRefused    Proxy.Trusted, Proxy.Check or Validate refused the header
	//	svc.ErrOpenTimeout     the header, TLS handshake or first read was late
	//	svc.ErrHandshakeLimit  the handshake gave way to a newer one
	//	svc.ErrStopped         the engine stopped
	//	svc.ErrAborted         the attempt of a ListenOnce ended
	//	io.EOF                 the peer left without sending anything
	//
	// Any other comes from crypto/tls, from the system, or from a newHandler that panicked
	// or returned nil. OpenFailed runs on a loop, so it must not wait, and calls on
	// different loops may overlap. A panic in it is logged. [Acceptor.Done] waits for it.
	OpenFailed func(peer inetaddr.Addr, cause error)
	// ConnLimit bounds this acceptor's connections. Those beyond it get a TCP reset at
	// once. Zero means 1,048,576.
	ConnLimit int
	// Manual has the acceptor take only as many connections as [Acceptor.Permit]
	// allows, and one for each [Acceptor.AcceptOnce]. The others wait in the backlog.
	Manual bool

	// The remaining options apply to a new socket, and not to an inherited one.

	// Protocol is the protocol number for socket(2), such as [MultipathTCP]. Zero means
	// TCP. Any other that the system lacks is an error. A Unix socket ignores it.
	Protocol int
	// Backlog is how many connections the kernel holds until they are accepted.
	// Zero means the system's maximum.
	Backlog int
	// NoReuseAddr leaves SO_REUSEADDR off, so that binding fails while an earlier
	// server's connections remain, as in TIME_WAIT. Windows never gets that option, which
	// there would let another program take the port, and always SO_EXCLUSIVEADDRUSE.
	NoReuseAddr bool
	// ReusePort sets SO_REUSEPORT, so that several listeners can share the address. On
	// Windows it is an error that matches [errors.ErrUnsupported].
	ReusePort bool
	// IPv6Only keeps IPv4 peers from an address that means every interface.
	IPv6Only bool
	// Control, if not nil, may set other options before the socket is bound. It must
	// not keep fd, close it or make it blocking. For SO_LINGER, see [svc.ConnConfig.Linger].
	Control func(fd int) error
}

func (c *Config) check() error {
	if c.ConnLimit < 0 || c.Backlog < 0 {
		return errors.New("negative ConnLimit or Backlog")
	}
	return nil
}
