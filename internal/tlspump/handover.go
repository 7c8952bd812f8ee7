package tlspump

import (
	"crypto/tls"
	"errors"
	"net"

	"github.com/goace/goace/internal/sys/tlsconn"
	"github.com/goace/goace/msgblock"
)

// This file moves a session between a Pump and goroutines that read and write a socket.

// An adapter is the net.Conn under a tls.Conn: the pump's transport, or after Detach a socket.
type adapter struct{ net.Conn }

// NetConn returns the connection underneath, as [tls.Conn.NetConn] does.
func (a *adapter) NetConn() net.Conn { return a.Conn }

// Detach ends the use of the pump after a successful handshake. It returns the session,
// which from now on reads and writes socket, and the bytes that were fed and not used or
// are due to the peer. The caller owns those.
func (p *Pump) Detach(socket net.Conn) (conn *tls.Conn, unread, unwritten *msgblock.Block) {
	t := &p.transport
	p.adapter.Conn = socket
	return p.conn, t.in.Take(t.in.Len()), t.out.Take(t.out.Len())
}

// Socket returns the connection under conn, or why Resume would fail.
func Socket(conn *tls.Conn) (net.Conn, error) {
	socket, err := socketField(conn)
	if err != nil {
		return nil, err
	}
	if !conn.ConnectionState().HandshakeComplete {
		return nil, errors.New("the TLS handshake is not over")
	}
	return *socket, nil
}

// Resume returns a pump that goes on with conn's session, which no longer uses its socket.
func Resume(owner Owner, conn *tls.Conn) (*Pump, error) {
	socket, err := socketField(conn)
	if err != nil {
		return nil, err
	}
	p := &Pump{conn: conn}
	p.transport.owner, p.transport.established = owner, true
	*socket = &p.transport
	return p, nil
}

func socketField(conn *tls.Conn) (*net.Conn, error) {
	if a, ok := conn.NetConn().(*adapter); ok {
		return &a.Conn, nil
	}
	return tlsconn.Transport(conn)
}
