// Package onloop reports results on a loop, for the packages that are built on svc.
package onloop

import "github.com/goace/goace/svc"

// Run has f called once, and does not wait. f runs on loop, even one that is at its
// limit of posts. Only if the engine stops first does it run on a goroutine of its own.
func Run(engine *svc.Engine, loop *svc.Loop, f func()) {
	if loop.Post(f) == nil {
		return
	}
	// Timers have no limit, but a loop that ends drops them.
	fired := make(chan struct{})
	loop.AfterFunc(0, func() {
		close(fired)
		f()
	})
	go func() {
		select {
		case <-fired:
		case <-engine.Done():
		}
		select {
		case <-fired:
		default:
			f()
		}
	}()
}
