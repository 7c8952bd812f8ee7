package udp

import (
	"sync"

	"github.com/goace/goace/internal/sys/poller"
)

// sharedPoller serves every File, so that any number of waiting goroutines take one thread.
var sharedPoller = filePoller{watches: map[int]fileWatch{}}

// A filePoller notifies Files that are ready. Its goroutine runs only while one is watched.
type filePoller struct {
	mu      sync.Mutex
	poller  poller.Poller // made for the first wait, and kept
	watches map[int]fileWatch
	running bool
	failure error // why the goroutine last ended, if that was early
}

type fileWatch struct {
	file *File
	mask poller.Mask
}

// add has one direction of f notified once, when it is ready.
func (p *filePoller) add(f *File, mask poller.Mask) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.poller == nil {
		if p.poller, err = poller.NewPoll(); err != nil {
			return err
		}
	}
	if err := p.setLocked(f, p.watches[f.fd].mask|mask); err != nil {
		return err
	}
	if !p.running {
		p.running, p.failure = true, nil
		go p.run()
	}
	return nil
}

// remove undoes add, if the notification has not done so. It returns the poller's error if
// that has failed.
func (p *filePoller) remove(f *File, mask poller.Mask) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.removeLocked(f, mask)
	if p.running && len(p.watches) == 0 {
		p.poller.Interrupt()
	}
	return p.failure
}

func (p *filePoller) removeLocked(f *File, mask poller.Mask) {
	_ = p.setLocked(f, p.watches[f.fd].mask&^mask) // only watching a new socket can fail
}

func (p *filePoller) setLocked(f *File, mask poller.Mask) error {
	old := p.watches[f.fd].mask
	if mask == old {
		return nil
	}
	if err := p.poller.Set(f.fd, old, mask); err != nil {
		return err
	}
	if mask == 0 {
		delete(p.watches, f.fd)
	} else {
		p.watches[f.fd] = fileWatch{f, mask}
	}
	return nil
}

func (p *filePoller) run() {
	for p.dispatch(p.poller.Wait(-1)) {
	}
}

// dispatch acts on the result of a wait, and reports whether any File is still watched.
func (p *filePoller) dispatch(events []poller.Event, err error) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, event := range events {
		p.notifyLocked(event.FD, event.Ready)
	}
	if p.failure = err; err != nil {
		for fd := range p.watches {
			p.notifyLocked(fd, poller.Broken)
		}
	}
	p.running = len(p.watches) > 0
	return p.running
}

func (p *filePoller) notifyLocked(fd int, ready poller.Mask) {
	f := p.watches[fd].file
	if f == nil {
		return
	}
	for _, d := range [...]*direction{&f.in, &f.out} {
		if ready&(d.mask|poller.Broken) != 0 {
			p.removeLocked(f, d.mask)
			d.notify()
		}
	}
}
