package svc

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/internal/sys/sock"
)

// A Conn is one stream connection. It is never reused, so a call that comes
// after its end fails with [ErrClosed] and disturbs nothing.
type Conn struct {
	// The exported methods only change the parts and schedule the connection. The
	// loop then acts on them in advance, so no callback runs inside a call. The parts
	// never call the connection: they return what happened. docs/architecture.md has the
	// order in which to read the files, and the order of the locks.
	//
	// TestIdleConnectionStaysSmall holds Conn to one of the allocator's size classes, so put
	// a field that most connections do not need in coldParts.
	loop      *Loop
	cfg       *ServiceConfig
	transport transport

	traffic traffic
	memory  memoryUse
	out     sendQueue
	in      input
	cold    atomic.Pointer[coldParts]
	state   closeState

	scheduled atomic.Bool // the loop will advance the connection, or it has closed
	fd        int32       // -1 once closed; the loop changes it under loop.fdMu

	// The loop's own, apart from the peer's address. That is in two fields so that
	// the flags fill the space that it would leave.
	index    int32 // in loop.conns
	handler  Handler
	peerIP   netip.Addr
	peerPort uint16

	attached    bool // the transport knows the socket
	opened      bool // HandleOpen has been called
	reading     bool // input was wanted at the last advance
	writing     bool // the transport has bytes that the kernel has yet to take
	socketFull  bool // and the kernel is known to have refused them
	ringReceive receiveMode
}

// coldParts holds what most connections never need.
type coldParts struct {
	cause   atomic.Pointer[error] // the first reason to close
	tls     atomic.Pointer[tlsSession]
	member  atomic.Pointer[member]
	format  atomic.Pointer[framing.Format] // from SetFraming
	proxy   atomic.Pointer[proxyState]
	waiting gauge // input that waits for Workers or for a NetConn's reader

	mu        sync.Mutex
	value     any
	mailbox   mailbox
	hasStream bool // a stream may hold input
	hasTimers bool // the user has scheduled some

	// The loop's own.
	unfinished  int32 // from SetUnfinished
	timeouts    *timeouts
	inputFormat *framing.Format // is format, from the end of the message at which that changed
	transfer    *fileSource     // the file that the kernel is sending
}

func (c *Conn) needCold() *coldParts {
	if c.cold.Load() == nil {
		c.cold.CompareAndSwap(nil, new(coldParts))
	}
	return c.cold.Load()
}

// schedule has the loop advance the connection. If it is scheduled already, that
// advance has yet to look at anything.
func (c *Conn) schedule() {
	if !c.scheduled.Load() {
		c.loop.schedule(c)
	}
}

// Loop returns the loop that the connection belongs to.
func (c *Conn) Loop() *Loop { return c.loop }

// RemoteAddr returns the peer's address, which is zero unless this is TCP. Once a PROXY
// header has named a client with an IP address, it returns that; see [ProxyHeader].
func (c *Conn) RemoteAddr() inetaddr.Addr {
	if client, ok := c.proxiedClient(); ok {
		return inetaddr.From(client)
	}
	return c.socketPeer()
}

func (c *Conn) socketPeer() inetaddr.Addr {
	return inetaddr.From(netip.AddrPortFrom(c.peerIP, c.peerPort))
}

// LocalAddr asks the kernel for this end's address. It is zero unless this is
// TCP, and once HandleClose has returned. A PROXY header does not change it.
func (c *Conn) LocalAddr() inetaddr.Addr {
	c.loop.fdMu.RLock()
	defer c.loop.fdMu.RUnlock()
	return c.socket().LocalAddr()
}

// isTCP is about the socket, whatever a PROXY header says.
func (c *Conn) isTCP() bool { return c.socketPeer() != inetaddr.Addr{} }

func (c *Conn) netAddrs() (local, remote net.Addr) {
	if c.isTCP() {
		return c.LocalAddr().TCPAddr(), c.RemoteAddr().TCPAddr()
	}
	c.loop.fdMu.RLock()
	defer c.loop.fdMu.RUnlock()
	localName, remoteName := sock.UnixNames(int(c.fd))
	local = &net.UnixAddr{Net: "unix", Name: localName}
	if client, ok := c.proxiedClient(); ok {
		return local, net.TCPAddrFromAddrPort(client)
	}
	return local, &net.UnixAddr{Net: "unix", Name: remoteName}
}

// String names the connection by its peer.
func (c *Conn) String() string {
	if c.RemoteAddr() == (inetaddr.Addr{}) {
		return "local peer"
	}
	return c.RemoteAddr().String()
}

func (c *Conn) describe(op string, err error) error {
	return fmt.Errorf("svc: %s %v: %w", op, c, err)
}

// Value returns what SetValue stored, or nil.
func (c *Conn) Value() any {
	cold := c.cold.Load()
	if cold == nil {
		return nil
	}
	cold.mu.Lock()
	defer cold.mu.Unlock()
	return cold.value
}

// SetValue stores a value of the caller's with the connection.
func (c *Conn) SetValue(v any) {
	cold := c.needCold()
	cold.mu.Lock()
	defer cold.mu.Unlock()
	cold.value = v
}

// Control calls f with a descriptor for the socket, valid until f returns, and
// returns f's error. It is for socket options: f must not read, write or close.
func (c *Conn) Control(f func(fd int) error) error {
	c.loop.fdMu.RLock()
	fd, err := -1, c.whyNoDescriptor()
	if c.fd >= 0 {
		fd, err = sock.Dup(int(c.fd))
	}
	c.loop.fdMu.RUnlock()
	if err != nil {
		return c.describe("control", err)
	}
	defer sock.Close(fd)
	return f(fd)
}

// setFD is for the loop. Once it returns, no other goroutine uses the old descriptor.
func (c *Conn) setFD(fd int) {
	c.loop.fdMu.Lock()
	defer c.loop.fdMu.Unlock()
	c.fd = int32(fd)
}
