package svc

import (
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sock"
	"github.com/goace/goace/internal/spool"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
)

// A Conn is one stream connection. It is never reused, so a call that comes
// after its end fails with [ErrClosed] and disturbs nothing.
type Conn struct {
	// Callers only record what they want, and mark the connection dirty. The loop
	// brings that about in advance, which is why no callback runs inside a call.
	loop      *Loop
	cfg       *ServiceConfig
	transport transport
	peer      inetaddr.Addr
	rare      atomic.Pointer[extra]
	flags     atomic.Uint32
	fd        int32 // -1 once closed; the loop writes it under mu

	mu      sync.Mutex
	pending spool.Spool // accepted, and not yet on the wire
	load    int         // what counts against the watermarks
	// Positions in the plain output. Only the loop writes sent.
	accepted, sent int64

	// The loop's own.
	handler Handler
	wire    *msgblock.Block // being written
	index   int32           // in loop.conns

	attached, opened bool
	reading          bool // input was wanted at the last advance
	backlogged       bool // input may be waiting here rather than in the kernel
	writing          bool // the transport will say when it can take more
	peerEnded        bool // the socket gave end of file
	inputEnded       bool // the handler has been told
	outputEnded      bool // the socket is shut down
	finished         bool
	// The ring transport's, kept here because they fit in the padding.
	receiving, cancelling bool
}

// flag is something that a caller has asked for, or must know.
type flag uint32

const (
	dirty       flag = 1 << iota // the loop will advance the connection
	paused                       // by Pause
	congested                    // between the high mark and the low
	keepReading                  // despite congestion
	flushing                     // buffering is off until the queue is empty
	upgrading                    // from StartTLS until HandleSecure
	secure                       // the handshake has succeeded
	working                      // Workers have messages
	overworked                   // and too many
	shutdownDue                  // HandleShutdown has yet to be called
	endingOutput
	broken // the socket has failed, and input from before that is being delivered
	closing
	patient // lingering counts from the last progress
	aborting
	resetting // the peer is to see a reset
	closed
)

// extra holds what most connections never need.
type extra struct {
	// Guarded by Conn.mu.
	value     any
	cause     error
	pauses    int
	notices   []notice
	barriers  []*barrier
	onRoom    []func()      // called when congestion or the connection ends
	room      chan struct{} // closed then, and when output is ended
	mailbox   mailbox
	stacked   bool // a stream may hold input
	scheduled bool // the user has set timers

	// The loop's own. tls may be read by anyone once the flag secure is set.
	held    spool.Spool
	decoder *frame.Decoder
	tls     *session
	clock   clock
}

// A transport is the part of a connection that differs between back ends. It is
// used on the loop. It reports through received, receivedEOF, wrote and abort.
type transport interface {
	attach() error
	// write takes some of the wire, and sets writing if the rest has to wait.
	write()
	// watch asks for the events that reading and writing call for. It need not
	// stop input until some comes that is not wanted.
	watch()
	// stop ends I/O, and reports false if it must first call conclude later.
	stop() bool
	// outliveCore keeps fd valid although the loop's core is about to be closed.
	outliveCore()
	close(fd int)
}

func (c *Conn) is(f flag) bool { return flag(c.flags.Load())&f != 0 }

func (c *Conn) mark(f flag)  { c.flags.Or(uint32(f)) }
func (c *Conn) unset(f flag) { c.flags.And(^uint32(f)) }

// set is mark, and has the loop advance the connection.
func (c *Conn) set(f flag) {
	// With dirty set, the advance that clears it has yet to look at anything.
	if f == 0 && c.is(dirty) {
		return
	}
	if flag(c.flags.Or(uint32(f|dirty)))&(dirty|closed) == 0 {
		c.loop.enqueue(c)
	}
}

func (c *Conn) extra() *extra {
	if c.rare.Load() == nil {
		c.rare.CompareAndSwap(nil, new(extra))
	}
	return c.rare.Load()
}

// Loop returns the loop that the connection belongs to.
func (c *Conn) Loop() *Loop { return c.loop }

// RemoteAddr returns the peer's address, which is zero unless this is TCP.
func (c *Conn) RemoteAddr() inetaddr.Addr { return c.peer }

// LocalAddr asks the kernel for this end's address. It is zero unless this is
// TCP, and once HandleClose has returned.
func (c *Conn) LocalAddr() inetaddr.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	return sock.LocalAddr(int(c.fd))
}

func (c *Conn) isTCP() bool { return c.peer != inetaddr.Addr{} }

func (c *Conn) netAddrs() (local, remote net.Addr) {
	if c.isTCP() {
		return c.LocalAddr().TCPAddr(), c.peer.TCPAddr()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	localName, remoteName := sock.UnixNames(int(c.fd))
	return &net.UnixAddr{Net: "unix", Name: localName}, &net.UnixAddr{Net: "unix", Name: remoteName}
}

// String names the connection by its peer.
func (c *Conn) String() string {
	if !c.isTCP() {
		return "local peer"
	}
	return c.peer.String()
}

func (c *Conn) describe(op string, err error) error {
	return fmt.Errorf("svc: %s %v: %w", op, c, err)
}

// Value returns what SetValue stored, or nil.
func (c *Conn) Value() any {
	c.mu.Lock()
	defer c.mu.Unlock()
	if x := c.rare.Load(); x != nil {
		return x.value
	}
	return nil
}

// SetValue stores a value of the caller's with the connection.
func (c *Conn) SetValue(v any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.extra().value = v
}

// Control calls f with a descriptor for the socket, valid until f returns, and
// returns f's error. It is for socket options: f must not read, write or close.
func (c *Conn) Control(f func(fd int) error) error {
	c.mu.Lock()
	fd, err := -1, ErrClosed
	if c.fd >= 0 {
		fd, err = sock.Dup(int(c.fd))
	}
	c.mu.Unlock()
	if err != nil {
		return c.describe("control", err)
	}
	defer sock.Close(fd)
	return f(fd)
}
