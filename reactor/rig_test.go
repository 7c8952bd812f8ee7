package reactor_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/reactor"
)

var errBoom = errors.New("boom")

func backends() []reactor.Backend {
	if runtime.GOOS == "linux" {
		return []reactor.Backend{reactor.Epoll, reactor.Poll}
	}
	return []reactor.Backend{reactor.Poll}
}

// A rig is a reactor under test, with a journal of its callbacks.
type rig struct {
	*reactor.Reactor
	t          *testing.T
	logged     strings.Builder
	rounds     atomic.Int64
	afterRound func()
	opened     []int

	mu      sync.Mutex
	journal []string
}

// onEach runs test once for each back end.
func onEach(t *testing.T, test func(t *testing.T, r *rig)) {
	for _, backend := range backends() {
		t.Run(string(backend), func(t *testing.T) { test(t, newRig(t, reactor.Config{Backend: backend})) })
	}
}

func newRig(t *testing.T, cfg reactor.Config) *rig {
	r := &rig{t: t, afterRound: func() {}}
	cfg.Logger = slog.New(slog.NewTextHandler(&r.logged, nil))
	cfg.AfterRound = func() {
		r.rounds.Add(1)
		r.afterRound()
	}
	var err error
	r.Reactor, err = reactor.New(cfg)
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, r.Close())
		for _, fd := range r.opened {
			assert.NoError(t, closeSocket(fd))
		}
	})
	return r
}

func (r *rig) note(entry string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.journal = append(r.journal, entry)
}

func (r *rig) noting(entry string) func() { return func() { r.note(entry) } }

// take empties the journal.
func (r *rig) take() (entries []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	entries, r.journal = r.journal, nil
	return entries
}

// round runs one round, which waits only if something is wanted, and returns its callbacks.
func (r *rig) round(mayWait bool) []string {
	r.t.Helper()
	timeout := time.Duration(0)
	if mayWait {
		timeout = wait.Limit
	}
	_, err := r.RunOnce(timeout)
	require.NoError(r.t, err)
	return r.take()
}

// expect checks the next round's callbacks and their order.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	require.Equal(r.t, want, r.round(len(want) > 0))
}

// until runs rounds until done.
func (r *rig) until(done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(wait.Limit); !done(); {
		require.True(r.t, time.Now().Before(deadline), "gave up waiting")
		_, err := r.RunOnce(wait.Limit)
		require.NoError(r.t, err)
	}
}

// start runs the loop on another goroutine, and returns once it is running.
func (r *rig) start() <-chan error {
	result, running := make(chan error, 1), make(chan struct{})
	var loop sync.WaitGroup
	r.post(func() { close(running) })
	loop.Go(func() { result <- r.Run(r.t.Context()) })
	r.t.Cleanup(loop.Wait)
	wait.For(r.t, running)
	return result
}

func (r *rig) post(f func()) { assert.NoError(r.t, r.Post(f)) }

// readable returns a socket that has a byte to read, and room to write.
func (r *rig) readable() int {
	near, far := r.pair()
	r.send(far)
	wait.Until(r.t, func() bool { readable, _ := sock.Ready(near); return readable })
	return near
}

func (r *rig) tcpPair() (near, far *net.TCPConn) {
	ln, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(r.t, err)
	far, err = net.DialTCP("tcp", nil, ln.Addr().(*net.TCPAddr))
	require.NoError(r.t, err)
	near, err = ln.AcceptTCP()
	require.NoError(r.t, errors.Join(err, ln.Close()))
	r.t.Cleanup(func() { _, _, _ = r.Close(), near.Close(), far.Close() })
	return near, far
}

func (r *rig) watch(fd int, interest reactor.Mask, h reactor.Handler) *reactor.Registration {
	r.t.Helper()
	reg, err := r.RegisterFD(fd, interest, h)
	require.NoError(r.t, err)
	return reg
}

func (r *rig) schedule(h reactor.Handler, value any, delay, interval time.Duration) *reactor.Timer {
	r.t.Helper()
	timer, err := r.Schedule(h, value, delay, interval)
	require.NoError(r.t, err)
	return timer
}

// A probe writes its callbacks into the journal, and then does what the test
// has set for them.
type probe struct {
	reactor.BaseHandler
	rig   *rig
	name  string
	hooks map[string]func(fd int) error
	cause error
}

func (r *rig) probe(name string) *probe {
	return &probe{rig: r, name: name, hooks: map[string]func(int) error{}}
}

func (p *probe) on(callback string, hook func(fd int) error) *probe {
	p.hooks[callback] = hook
	return p
}

func (p *probe) called(callback string, fd int, detail any) error {
	entry := p.name + " " + callback
	if detail != nil {
		entry += fmt.Sprint(" ", detail)
	}
	p.rig.note(entry)
	if hook := p.hooks[callback]; hook != nil {
		return hook(fd)
	}
	return nil
}

func (p *probe) HandleInput(fd int) error     { return p.called("input", fd, nil) }
func (p *probe) HandleOutput(fd int) error    { return p.called("output", fd, nil) }
func (p *probe) HandleException(fd int) error { return p.called("exception", fd, nil) }

func (p *probe) HandleTimeout(_ time.Time, value any) error {
	return p.called("timeout", reactor.NoFD, value)
}

func (p *probe) HandleSignal(sig os.Signal) error {
	return p.called("signal", reactor.NoFD, signalName(sig))
}

func (p *probe) HandleClose(fd int, cause error) {
	p.cause = cause
	_ = p.called("close", fd, cause)
}

func failing(int) error { return errBoom }

// triggers has a way to bring about each kind of callback, keyed by its hook.
var triggers = map[string]func(r *rig, p *probe){
	"input":     func(r *rig, p *probe) { r.watch(r.readable(), reactor.Input, p) },
	"output":    func(r *rig, p *probe) { r.watch(r.readable(), reactor.Output, p) },
	"exception": func(r *rig, p *probe) { require.NoError(r.t, r.Notify(p, reactor.Exception)) },
	"timeout":   func(r *rig, p *probe) { r.schedule(p, nil, 0, 0) },
	"close":     func(r *rig, p *probe) { require.NoError(r.t, r.watch(r.readable(), 0, p).Remove()) },
	"post":      func(r *rig, p *probe) { r.post(func() { _ = p.called("post", 0, nil) }) },
	"func":      func(r *rig, p *probe) { r.AfterFunc(0, func() { _ = p.called("func", 0, nil) }) },
	"round":     func(r *rig, p *probe) { r.afterRound = func() { _ = p.called("round", 0, nil) }; r.Wake() },
	"signal": func(r *rig, p *probe) {
		r.subscribe(p, someSignal)
		r.raise(someSignal)
	},
}

// inEveryCallback runs test for each back end and kind of callback.
func inEveryCallback(t *testing.T, test func(t *testing.T, r *rig, callback string)) {
	for callback := range triggers {
		t.Run(callback, func(t *testing.T) { onEach(t, func(t *testing.T, r *rig) { test(t, r, callback) }) })
	}
}

func (r *rig) subscribe(h reactor.Handler, signals ...os.Signal) (stop func()) {
	stop, err := r.RegisterSignals(h, signals...)
	require.NoError(r.t, err)
	return stop
}
