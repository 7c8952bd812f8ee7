package svc

import (
	"github.com/goace/goace/internal/buf/chain"
	"github.com/goace/goace/internal/svchook"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
)

// simulatedConn is the transport over a socket of package svctest. Its Conn.fd is -1.
type simulatedConn struct {
	Conn
	simulated svchook.SimulatedSocket
	inFlight  *msgblock.Block
}

// events returns what the socket is ready for, of that which the connection waits for.
func (t *simulatedConn) events() (input, output bool) {
	if t.state.phase() >= phaseStopping {
		return false, false
	}
	readable, writable := t.simulated.Ready()
	return readable && t.reading && !t.in.is(awaitsRound), writable && t.writing
}

// dispatch acts on the connection's events, and reports whether it had any.
func (t *simulatedConn) dispatch() bool {
	input, output := t.events()
	if !input && !output {
		return false
	}
	t.loop.markAwake()
	if output {
		if t.inFlight == nil {
			t.writing, t.socketFull = false, false // awaitRoom has ended
		}
		t.send()
	}
	if input && t.wantsInput() {
		t.afterRead(t.simulated.Recv(t.loop.readBuffer.Bytes))
	}
	t.advance()
	return true
}

func (t *simulatedConn) write(b *msgblock.Block) {
	t.inFlight = b
	t.send()
}

// send writes what is in flight until the socket takes no more.
func (t *simulatedConn) send() {
	for t.inFlight != nil {
		if !t.state.phase().mayWrite() {
			t.dropInFlight()
			return
		}
		n, err := t.sendChain()
		if n > 0 || err == nil {
			var written *msgblock.Block
			written, t.inFlight = chain.SplitWritten(t.inFlight, n)
			t.wrote(n, t.inFlight == nil)
			t.release(written)
		}
		if sock.ShouldRetry(err) {
			t.socketFull = true
			return
		}
		if err != nil {
			t.dropInFlight()
			t.writeFailed(err)
		}
	}
}

// sendChain returns how much of what is in flight the socket took, and why not all.
func (t *simulatedConn) sendChain() (sent int, err error) {
	for b := t.inFlight; b != nil; b = b.Next() {
		for p := b.Bytes(); len(p) > 0; {
			n, err := t.simulated.Send(p)
			if err != nil {
				return sent, err
			}
			sent, p = sent+n, p[n:]
		}
	}
	return sent, nil
}

func (t *simulatedConn) dropInFlight() {
	dropped := t.inFlight
	t.inFlight, t.writing = nil, false
	t.release(dropped)
}

// Nothing is registered, as the loop asks each connection for its events in every round.

func (t *simulatedConn) attach() error { return nil }
func (t *simulatedConn) awaitRoom()    {}
func (t *simulatedConn) watch()        {}
func (t *simulatedConn) retainFD()     {}
func (t *simulatedConn) stop()         { t.dropInFlight() }
func (t *simulatedConn) close(int)     { t.simulated.Close() }
