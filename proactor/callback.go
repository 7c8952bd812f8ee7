package proactor

import (
	"slices"

	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/msgblock"
)

// This file runs the user's code: callbacks, and the release hooks of blocks. Either
// may panic or call runtime.Goexit. They therefore run only where the loop's state
// is consistent, and pending work is kept in fields rather than in local variables,
// so that the next round can resume it.

// A worklist is a queue that is drained once a round. If drain is cut short by
// runtime.Goexit, the next call resumes at the following item.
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

// deferRelease keeps a chain, which may be nil, for releaseDeferred. Releasing it
// here could run a hook while an operation is half updated.
func (p *Proactor) deferRelease(chain *msgblock.Block) {
	if chain == nil {
		return
	}
	if p.toRelease != nil {
		last := chain
		for last.Next() != nil {
			last = last.Next()
		}
		last.SetNext(p.toRelease)
	}
	p.toRelease = chain
}

func (p *Proactor) releaseDeferred() {
	for p.toRelease != nil {
		p.releaseUntilPanic()
	}
}

func (p *Proactor) releaseUntilPanic() {
	defer p.recoverAndLog()
	for p.toRelease != nil {
		view := p.toRelease
		p.toRelease = view.Next()
		view.SetNext(nil)
		view.Release()
	}
}

// releaseAndCall releases the deferred blocks and then runs a completion callback,
// even if a release hook ends the goroutine.
func (p *Proactor) releaseAndCall(done func(Result), r *Result) {
	defer p.call(done, r)
	p.releaseDeferred()
}

// call runs a completion callback, and reports whether it returned.
func (p *Proactor) call(done func(Result), r *Result) (returned bool) {
	p.callbacksRun++
	if done == nil {
		if r.Conn != nil {
			_ = r.Conn.Close()
		}
		p.deferRelease(r.Block)
		p.releaseDeferred()
		return true
	}
	defer p.recoverAndLog()
	done(*r)
	return true
}

func (p *Proactor) recoverAndLog() {
	if v := recover(); v != nil {
		_ = panics.Report(p.cfg.Logger, v)
	}
}
