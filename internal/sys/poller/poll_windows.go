package poller

import (
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/windows"
)

// A portPoller keeps a poll request pending for each watched socket. A request answers once,
// and the next Wait submits it again, which makes the poller level-triggered.
type portPoller struct {
	port, afd   windows.Handle
	interrupted atomic.Bool // an interrupt is in the port
	completions [256]completion
	events      []Event

	mu      sync.Mutex
	watches map[int]*watch
	due     []*watch              // need a request at the next Wait
	pending map[*request]struct{} // keeps alive what the kernel will write to
	waiting bool                  // Wait is past its submissions
}

type watch struct {
	fd      int
	socket  windows.Handle
	mask    Mask     // zero once it is not watched
	request *request // that is pending, or nil
	isDue   bool
}

// NewPoll returns a poller for sockets, on a completion port.
func NewPoll() (Poller, error) {
	// The loop may move between threads, and a port counts one that has left it as still
	// running, so the limit on threads must never apply.
	const threads = 1 << 20
	port, err := windows.CreateIoCompletionPort(windows.InvalidHandle, 0, 0, threads)
	if err != nil {
		return nil, os.NewSyscallError("createiocompletionport", err)
	}
	afd, err := openAFD(port)
	if err != nil {
		_ = windows.CloseHandle(port)
		return nil, err
	}
	return &portPoller{port: port, afd: afd, watches: map[int]*watch{}, pending: map[*request]struct{}{}}, nil
}

func (p *portPoller) Set(fd int, from, to Mask) error {
	if to&Edge != 0 {
		return ErrNoEdges
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if from == 0 {
		socket, err := baseSocket(fd)
		if err != nil {
			return err
		}
		p.watches[fd] = &watch{fd: fd, socket: socket}
	}
	w := p.watches[fd]
	w.mask = to
	// A request that asks for too much may stay, as its answer is filtered.
	if r := w.request; r != nil && (to == 0 || to&^r.mask != 0) {
		r.watch, w.request = nil, nil
		_ = windows.CancelIoEx(p.afd, &r.overlapped) // fails if it has completed already
	}
	if to == 0 {
		delete(p.watches, fd)
	} else if w.request == nil {
		if p.makeDueLocked(w); p.waiting {
			p.Interrupt()
		}
	}
	return nil
}

func (p *portPoller) makeDueLocked(w *watch) {
	if !w.isDue {
		w.isDue, p.due = true, append(p.due, w)
	}
}

func (p *portPoller) Wait(timeout time.Duration) ([]Event, error) {
	millis := uint32(windows.INFINITE)
	if timeout >= 0 {
		millis = uint32((min(timeout, longestWait) + time.Millisecond - 1).Milliseconds())
	}
	p.events = p.events[:0]
	if p.submitDue(); len(p.events) > 0 {
		millis = 0
	}
	completions, err := awaitCompletions(p.port, p.completions[:], millis)
	p.collect(completions)
	return p.events, err
}

// submitDue reports a socket as broken if it cannot be polled, as after it was closed.
func (p *portPoller) submitDue() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, w := range p.due {
		if w.isDue = false; w.mask == 0 {
			continue
		}
		r := &request{watch: w}
		p.pending[r] = struct{}{}
		if r.submit(p.afd, w.socket, w.mask) == nil {
			w.request = r
		} else {
			delete(p.pending, r)
			p.events = append(p.events, Event{w.fd, Broken})
		}
	}
	clear(p.due)
	p.due, p.waiting = p.due[:0], true
}

func (p *portPoller) collect(completions []completion) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = false
	for _, c := range completions {
		r := c.request
		if r == nil {
			p.interrupted.Store(false)
			continue
		}
		if delete(p.pending, r); r.watch == nil {
			continue
		}
		w := r.watch
		ready, closed := r.outcome()
		if w.request = nil; !closed { // or else the handle may be another's by now
			p.makeDueLocked(w)
		}
		if ready &= w.mask | Broken; ready != 0 {
			p.events = append(p.events, Event{w.fd, ready})
		}
	}
	clear(completions)
}

func (p *portPoller) Interrupt() {
	if !p.interrupted.Swap(true) && windows.PostQueuedCompletionStatus(p.port, 0, 0, nil) != nil {
		p.interrupted.Store(false) // the kernel lacks memory, so let the next call try again
	}
}

func (p *portPoller) FD() int { return -1 }

// Close waits for the cancelled requests, since the kernel writes to them when they end.
func (p *portPoller) Close() {
	_ = windows.CancelIoEx(p.afd, nil) // fails if there are none
	for len(p.pending) > 0 {
		completions, err := awaitCompletions(p.port, p.completions[:], windows.INFINITE)
		if p.collect(completions); err != nil {
			break
		}
	}
	_ = windows.CloseHandle(p.afd)
	_ = windows.CloseHandle(p.port)
}
