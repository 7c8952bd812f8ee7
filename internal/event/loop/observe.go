package loop

// This file lets the code that runs on a loop, and other goroutines, see how it is doing.

// BeforeRound has f called first in each round, after the wait for events. It must be called
// before the loop runs, and f must not panic.
func (l *Loop) BeforeRound(f func()) { l.beforeRound = f }

func (l *Loop) beginRound() {
	if l.beforeRound != nil {
		l.beforeRound()
	}
	for _, g := range l.currentGuests() {
		g.BeginRound()
	}
}

// Progress returns a number that changes whenever a post or a timer begins.
func (l *Loop) Progress() uint32 { return l.progress.Load() }

// WaitingPosts returns the number of posted jobs that have not begun.
func (l *Loop) WaitingPosts() int64 { return l.posts.count.Load() }

// Runs returns the number of calls of Run so far.
func (l *Loop) Runs() uint32 { return l.runs.Load() }
