package proactor

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
)

// A Group is several proactors under one control, where ACE would run several
// threads on one. Connections that any of them accepts are given to each in
// turn, so callbacks for different handles may run at the same time. Accept
// completes on the listener's loop, and [Handle.Proactor] gives the connection's.
// Any goroutine may call the methods, and only Run waits.
type Group struct {
	loops []*Proactor
	turn  atomic.Uint32
}

// NewGroup returns n proactors made with cfg, or GOMAXPROCS of them if n is zero.
// Each has limits of its own, and calls [Config.AfterRound] from its own loop.
func NewGroup(n int, cfg Config) (*Group, error) {
	if n < 0 {
		return nil, fmt.Errorf("proactor: negative number of loops: %d", n)
	}
	g := new(Group)
	for range cmp.Or(n, runtime.GOMAXPROCS(0)) {
		p, err := New(cfg)
		if err != nil {
			_ = g.Close()
			return nil, err
		}
		p.group = g
		g.loops = append(g.loops, p)
	}
	return g, nil
}

// Loops returns the group's proactors.
func (g *Group) Loops() []*Proactor { return slices.Clone(g.loops) }

// Next returns each proactor in turn.
func (g *Group) Next() *Proactor { return g.loops[g.turn.Add(1)%uint32(len(g.loops))] }

// Run runs every loop, waits for them all, and returns as [Proactor.Run] does.
// When one returns an error, the others are stopped and that error is returned.
func (g *Group) Run(ctx context.Context) (err error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var loops sync.WaitGroup
	var first sync.Once
	var exited atomic.Bool
	for _, p := range g.loops {
		loops.Go(func() {
			returned := false
			defer func() {
				if !returned {
					exited.Store(true)
					stop()
				}
			}()
			failure := p.Run(ctx)
			if returned = true; failure != nil {
				first.Do(func() { err = failure })
				stop()
			}
		})
	}
	loops.Wait()
	if exited.Load() {
		runtime.Goexit() // a callback called it, which would also end the caller of Proactor.Run
	}
	return err
}

// End ends every loop.
func (g *Group) End() { g.each((*Proactor).End) }

// Ended reports whether every loop has been ended.
func (g *Group) Ended() bool {
	return !slices.ContainsFunc(g.loops, func(p *Proactor) bool { return !p.Ended() })
}

// Reset lets every loop run again.
func (g *Group) Reset() { g.each((*Proactor).Reset) }

// Close closes every loop, and always returns nil.
func (g *Group) Close() error {
	g.each(func(p *Proactor) { p.loop.Close() })
	return nil
}

func (g *Group) each(f func(*Proactor)) {
	for _, p := range g.loops {
		f(p)
	}
}
