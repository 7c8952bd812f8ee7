package poller

import (
	"errors"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/windows"
)

// A portPoller keeps a poll request pending for each watched socket. A request answers once,
// and the next Wait submits it again, which makes the poller level-triggered.
type portPoller struct {
	port        windows.Handle
	interrupted atomic.Bool // an interrupt is in the port
	completions [256]completion
	events      []Event

	mu       sync.Mutex
	watches  map[int]*watch // entries stay, since Windows uses the same handles again
	due      []*watch       // need a request at the next Wait
	requests requestPool
	waiting  bool // Wait is past its submissions
}

type watch struct {
	fd      int
	socket  windows.Handle
	mask    Mask     // zero once it is not watched
	request *request // that is pending, or nil
	isDue   bool
	closed  bool // the socket was closed, so its handle may be another's by now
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
	p := &portPoller{port: port, watches: map[int]*watch{}, requests: requestPool{port: port}}
	if err := p.requests.grow(); err != nil {
		_ = windows.CloseHandle(port)
		return nil, err
	}
	return p, nil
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
		if p.watches[fd] == nil {
			p.watches[fd] = &watch{fd: fd}
		}
		p.watches[fd].socket, p.watches[fd].closed = socket, false
	}
	w := p.watches[fd]
	w.mask = to
	// A request that asks for too much may stay, as its answer is filtered.
	if r := w.request; r != nil && (to == 0 || to&^r.mask != 0) {
		r.watch, w.request = nil, nil
		r.cancel()
	}
	switch {
	case to == 0 || w.request != nil:
	case !p.waiting:
		p.makeDueLocked(w)
	case p.submitLocked(w) != nil:
		p.makeDueLocked(w) // the next Wait tries again, and reports a failure
		p.Interrupt()
	}
	return nil
}

func (p *portPoller) makeDueLocked(w *watch) {
	if !w.isDue {
		w.isDue, p.due = true, append(p.due, w)
	}
}

// submitLocked starts a request for w, if it needs one.
func (p *portPoller) submitLocked(w *watch) error {
	if w.mask == 0 || w.closed || w.request != nil {
		return nil
	}
	r, err := p.requests.get()
	if err != nil {
		return err
	}
	if err := r.submit(w.socket, w.mask); err != nil {
		p.requests.put(r)
		w.closed = errors.Is(err, windows.ERROR_INVALID_HANDLE)
		return err
	}
	r.watch, w.request = w, r
	return nil
}

func (p *portPoller) Wait(timeout time.Duration) ([]Event, error) {
	p.events = p.events[:0]
	for start, left := time.Now(), timeout; ; left = max(timeout-time.Since(start), 0) {
		millis := uint32(windows.INFINITE)
		if p.submitDue(); len(p.events) > 0 {
			millis = 0
		} else if timeout >= 0 {
			millis = uint32((min(left, longestWait) + time.Millisecond - 1).Milliseconds())
		}
		completions, err := awaitCompletions(p.port, p.completions[:], millis)
		// A cancelled request or an unwanted answer must not hide a socket that is ready.
		if interrupted := p.collect(completions); interrupted || len(completions) == 0 || len(p.events) > 0 {
			return p.events, err
		}
	}
}

// submitDue reports a socket as broken if it cannot be polled. Unless it was closed, the next
// Wait tries again, because the kernel may only have lacked memory.
func (p *portPoller) submitDue() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.due = slices.DeleteFunc(p.due, func(w *watch) bool {
		if w.isDue = p.submitLocked(w) != nil; w.isDue {
			p.events = append(p.events, Event{w.fd, Broken})
		}
		return !w.isDue
	})
	p.waiting = true
}

func (p *portPoller) collect(completions []completion) (interrupted bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = false
	for _, c := range completions {
		r := c.request
		if r == nil {
			interrupted = true
			p.interrupted.Store(false)
			continue
		}
		if w := r.watch; w != nil {
			var ready Mask
			ready, w.closed = r.outcome()
			w.request = nil
			p.makeDueLocked(w)
			if ready &= w.mask | Broken; ready != 0 {
				p.events = append(p.events, Event{w.fd, ready})
			}
		}
		p.requests.put(r)
	}
	return interrupted
}

func (p *portPoller) Interrupt() {
	if !p.interrupted.Swap(true) && windows.PostQueuedCompletionStatus(p.port, 0, 0, nil) != nil {
		p.interrupted.Store(false) // the kernel lacks memory, so let the next call try again
	}
}

func (p *portPoller) FD() int { return -1 }

func (p *portPoller) Close() {
	p.requests.close()
	_ = windows.CloseHandle(p.port)
}
