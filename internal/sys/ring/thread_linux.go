package ring

import "runtime"

// A Thread runs work on one operating system thread, as a Ring needs. One
// goroutine at a time may use it.
type Thread struct {
	work     chan func()
	returned chan bool
	exit     bool
	kept     any
}

// NewThread starts a thread, which lasts until Exit.
func NewThread() *Thread {
	t := &Thread{work: make(chan func()), returned: make(chan bool, 1)}
	go func() {
		// Never unlocked: the thread ends with the goroutine, and with it all
		// that io_uring attached to it.
		runtime.LockOSThread()
		t.serve()
	}()
	return t
}

func (t *Thread) serve() {
	exiting := false
	defer func() {
		if v := recover(); v != nil {
			panic(v)
		}
		if !exiting {
			// The work called runtime.Goexit, but the ring still needs this thread.
			if t.signalDone(false) {
				t.serve()
			}
		}
	}()
	for !exiting {
		(<-t.work)()
		exiting = !t.signalDone(true)
	}
}

func (t *Thread) signalDone(returned bool) (goOn bool) {
	goOn = !t.exit
	t.returned <- returned
	return goOn
}

// Do runs work on the thread and waits for it. If work calls runtime.Goexit, so
// does Do.
func (t *Thread) Do(work func()) {
	if t.work <- work; !<-t.returned {
		runtime.Goexit()
	}
}

// Keep holds a reference to v for as long as the thread lasts, so that the garbage
// collector does not free it.
func (t *Thread) Keep(v any) { t.kept = v }

// Exit ends the thread when the work that calls it returns.
func (t *Thread) Exit() { t.exit = true }
