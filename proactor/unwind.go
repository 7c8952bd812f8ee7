package proactor

import (
	"slices"

	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/msgblock"
)

// Callbacks and blocks' release hooks may panic or call runtime.Goexit. They
// therefore run only where the loop's state is whole, and what was left to do
// is still on record for the next round.

// A worklist is a queue that is worked off once a round.
type worklist[T any] struct {
	items []T
	taken int
}

func (w *worklist[T]) push(item T) { w.items = append(w.items, item) }
func (w *worklist[T]) len() int    { return len(w.items) - w.taken }

// drain calls f for the items that are there now. What f pushes stays.
func (w *worklist[T]) drain(f func(T)) {
	for end := len(w.items); w.taken < end; {
		w.taken++
		f(w.items[w.taken-1])
	}
	w.items, w.taken = slices.Delete(w.items, 0, w.taken), 0
}

// spend keeps a chain, which may be nil, for releaseSpent.
func (p *Proactor) spend(chain *msgblock.Block) {
	if chain == nil {
		return
	}
	if p.spent != nil {
		last := chain
		for last.Next() != nil {
			last = last.Next()
		}
		last.SetNext(p.spent)
	}
	p.spent = chain
}

func (p *Proactor) releaseSpent() {
	for p.spent != nil {
		p.releaseUntilPanic()
	}
}

func (p *Proactor) releaseUntilPanic() {
	defer p.recover()
	for p.spent != nil {
		view := p.spent
		p.spent = view.Next()
		view.SetNext(nil)
		view.Release()
	}
}

// report releases what is spent and then runs a completion callback, even if a
// release hook ends the goroutine.
func (p *Proactor) report(done func(Result), r *Result) {
	defer p.call(done, r)
	p.releaseSpent()
}

// call runs a completion callback, and reports whether it returned.
func (p *Proactor) call(done func(Result), r *Result) (returned bool) {
	p.reported++
	if done == nil {
		if r.Conn != nil {
			_ = r.Conn.Close()
		}
		p.spend(r.Block)
		p.releaseSpent()
		return true
	}
	defer p.recover()
	done(*r)
	return true
}

func (p *Proactor) recover() {
	if v := recover(); v != nil {
		_ = panics.Report(p.cfg.Logger, v)
	}
}
