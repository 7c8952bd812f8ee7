package svctest

import (
	"bytes"
	"io"
	"math"
	"net/netip"
	"sync"
	"syscall"

	"github.com/goace/goace/inetaddr"
)

const (
	// unlimited is the room of a peer that is not stalled.
	unlimited = math.MaxInt
	// maxOutput bounds the output that the test has not collected.
	maxOutput = 256 << 20
)

// A socket is the connection's end of a TCP stream in memory. The connection calls its
// exported methods, which are those of svchook.SimulatedSocket, and the Peer the others.
type socket struct {
	engine *Engine

	mu            sync.Mutex
	input, output bytes.Buffer
	room          int   // how many more bytes the peer takes
	inputEnded    bool  // the peer has sent end of file
	reset         bool  // by the peer
	resetReported bool  // as the kernel does, the socket reports a reset only once
	afterOutput   error // what the peer reads behind the output
	resetOnClose  bool
	closed        bool
}

func newSocket(e *Engine) *socket { return &socket{engine: e, room: unlimited} }

func (s *socket) Recv(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.input.Len() > 0:
		return s.input.Read(p)
	case s.inputEnded || s.resetReported:
		return 0, nil
	case s.reset:
		s.resetReported = true
		return 0, syscall.ECONNRESET
	}
	return 0, syscall.EAGAIN
}

func (s *socket) Send(p []byte) (int, error) {
	defer s.engine.wake() // a NetConn's goroutine writes without the loop
	s.mu.Lock()
	defer s.mu.Unlock()
	n := min(len(p), s.room)
	switch {
	case s.reset && !s.resetReported:
		s.resetReported = true
		return 0, syscall.ECONNRESET
	case s.afterOutput != nil:
		return 0, syscall.EPIPE
	case n > maxOutput-s.output.Len():
		s.room = 0
		s.engine.report("svctest: more than 256 MiB of output wait for Peer.Output: use StallAfter with a handler that sends without end")
		return 0, syscall.EAGAIN
	case s.room == 0:
		return 0, syscall.EAGAIN
	case s.room != unlimited:
		s.room -= n
	}
	return s.output.Write(p[:n])
}

func (s *socket) Ready() (readable, writable bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.input.Len() > 0 || s.inputEnded || s.reset, s.room > 0 || s.reset
}

func (s *socket) SendRoom() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return min(s.room, maxOutput)
}

// Unacknowledged is always zero, as the socket takes only what the peer does.
func (s *socket) Unacknowledged() (n int, known bool) { return 0, true }

func (s *socket) Connected() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.reset
}

func (s *socket) LocalAddr() inetaddr.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return inetaddr.Addr{}
	}
	return inetaddr.From(netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, 2}), 1024))
}

func (s *socket) ShutdownWrite() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endOutputLocked(io.EOF)
	return nil
}

func (s *socket) ResetOnClose() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.resetOnClose = true
}

// Close resets the stream if input is unread, as TCP does.
func (s *socket) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed = true; s.resetOnClose || s.input.Len() > 0 {
		s.endOutputLocked(syscall.ECONNRESET)
	} else {
		s.endOutputLocked(io.EOF)
	}
}

func (s *socket) endOutputLocked(err error) {
	if s.afterOutput == nil {
		s.afterOutput = err
	}
}

func (s *socket) addInput(data string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inputEnded || s.reset {
		panic("svctest: Send after the peer's CloseWrite or Reset")
	}
	s.input.WriteString(data)
}

func (s *socket) endInput() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inputEnded = s.inputEnded || !s.reset
}

func (s *socket) resetByPeer() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reset = true
	s.endOutputLocked(syscall.ECONNRESET)
}

func (s *socket) setRoom(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.room = n
}

func (s *socket) unread() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.input.Len()
}

func (s *socket) arrived() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.output.Len()
}

// collect removes and returns up to n bytes of the output.
func (s *socket) collect(n int) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return string(s.output.Next(n))
}

func (s *socket) outputErr() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.afterOutput
}
