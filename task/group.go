package task

import (
	"context"
	"errors"
	"slices"
	"sync"
)

// A Member is a [*Task] or a [*Pool].
type Member interface {
	Suspend()
	Resume()
	Wait(ctx context.Context) error

	cancelWorkers()
}

func (t *Task) cancelWorkers() { t.Cancel() }

// A Group is a set of tasks and pools that are suspended, cancelled or waited
// for together. Each call acts on the members of that moment. The zero Group is
// empty and ready for concurrent use.
type Group struct {
	mu      sync.Mutex
	members []Member
}

// Add adds the members that the group does not have yet.
func (g *Group) Add(members ...Member) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, m := range members {
		if !slices.Contains(g.members, m) {
			g.members = append(g.members, m)
		}
	}
}

// Remove takes m out of the group, and leaves it running.
func (g *Group) Remove(m Member) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.members = slices.DeleteFunc(g.members, func(other Member) bool { return other == m })
}

func (g *Group) snapshot() []Member {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.members)
}

// Suspend suspends every member. It does not wait.
func (g *Group) Suspend() {
	for _, m := range g.snapshot() {
		m.Suspend()
	}
}

// Resume resumes every member.
func (g *Group) Resume() {
	for _, m := range g.snapshot() {
		m.Resume()
	}
}

// Cancel cancels every task and closes every pool. It does not wait.
func (g *Group) Cancel() {
	for _, m := range g.snapshot() {
		m.cancelWorkers()
	}
}

// Wait waits for every member and returns their errors, joined. If ctx ends
// first, the result includes ctx's error.
func (g *Group) Wait(ctx context.Context) error {
	var errs []error
	for _, m := range g.snapshot() {
		err := m.Wait(ctx)
		errs = append(errs, err)
		if err != nil && errors.Is(err, ctx.Err()) {
			break
		}
	}
	return errors.Join(errs...)
}
