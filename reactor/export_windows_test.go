package reactor

import (
	"os"
)

// Raise gives sig to every subscription, as os/signal would. A real Ctrl-C
// would reach every process on the console.
func (r *Reactor) Raise(sig os.Signal) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for s := range r.signals {
		s.arrived <- sig
	}
}
