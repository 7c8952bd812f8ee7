package reactor

import (
	"time"

	"github.com/goace/goace/internal/sys/poller"
)

// Spy lets a test act between the kernel's answer and its use, and see wake-ups.
// Call it before the reactor is used.
func (r *Reactor) Spy(afterWait, interrupted func()) {
	r.poller = spy{r.poller, afterWait, interrupted}
}

type spy struct {
	poller.Poller
	afterWait, interrupted func()
}

func (s spy) Wait(timeout time.Duration) ([]poller.Event, error) {
	defer s.afterWait()
	return s.Poller.Wait(timeout)
}

func (s spy) Interrupt() {
	s.interrupted()
	s.Poller.Interrupt()
}
