package loop

import (
	"errors"
	"sync"
	"sync/atomic"
)

const (
	// DefaultPostLimit bounds the jobs that may wait for a loop.
	DefaultPostLimit = 1 << 20
	// postsPerRound keeps a flood of posts from starving timers and I/O.
	postsPerRound = 1024
)

var errNilFunc = errors.New("nil function")

// A Job is work posted to a loop.
type Job interface{ Run() }

// Func is a Job that calls a function.
type Func func()

// Run calls f.
func (f Func) Run() { f() }

type postQueue struct {
	count atomic.Int64 // len(jobs) - head, readable without the lock

	mu     sync.Mutex
	jobs   []Job
	head   int
	batch  int // how many jobs from head on belong to the present phase
	closed bool
}

// Post queues f to run on the loop.
func (l *Loop) Post(f func()) error {
	if f == nil {
		return errNilFunc
	}
	return l.PostJob(Func(f))
}

// PostJob queues j. Jobs run in order, and one that was accepted always runs,
// during Close at the latest.
func (l *Loop) PostJob(j Job) error { return l.post(j, int64(l.cfg.PostLimit)) }

// PostUnlimited is PostJob without the limit, for callers that bound their own jobs.
func (l *Loop) PostUnlimited(j Job) error { return l.post(j, 1<<62) }

func (l *Loop) post(j Job, limit int64) error {
	if err := l.posts.push(j, limit); err != nil {
		return err
	}
	l.WakeIfAsleep()
	return nil
}

// Rewrite replaces each waiting job with edit's result, drops those for which
// that is nil, and counts them. edit must not use the loop.
func (l *Loop) Rewrite(edit func(Job) Job) (dropped int) {
	q := &l.posts
	q.mu.Lock()
	defer q.mu.Unlock()
	kept := q.jobs[:0]
	for _, j := range q.jobs[q.head:] {
		if j = edit(j); j != nil {
			kept = append(kept, j)
			continue
		}
		dropped++
		if len(kept) < q.batch {
			q.batch--
		}
	}
	clear(q.jobs[len(kept):])
	q.jobs, q.head = kept, 0
	q.count.Store(int64(len(kept)))
	return dropped
}

// runPosts runs up to limit of the jobs that are waiting now.
func (l *Loop) runPosts(limit int) (ran int) {
	if l.posts.count.Load() == 0 {
		return 0
	}
	for j, more := l.posts.first(limit); j != nil; j, more = l.posts.next(more) {
		l.runJob(j)
		ran++
	}
	return ran
}

func (l *Loop) runJob(j Job) {
	defer l.recoverAndLog()
	l.progress.Add(1)
	j.Run()
}

func (q *postQueue) push(j Job, limit int64) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.closed:
		return ErrClosed
	case q.count.Load() >= limit:
		return ErrPostLimit
	}
	if len(q.jobs) == cap(q.jobs) && q.head > len(q.jobs)/2 {
		n := copy(q.jobs, q.jobs[q.head:])
		clear(q.jobs[n:])
		q.jobs, q.head = q.jobs[:n], 0
	}
	q.jobs = append(q.jobs, j)
	q.count.Add(1)
	return nil
}

// first begins a batch of up to limit jobs. It takes one, or nil, and reports
// whether the batch has more.
func (q *postQueue) first(limit int) (j Job, more bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.batch = min(len(q.jobs)-q.head, limit)
	return q.popLocked()
}

// next goes on with the batch. Jobs leave one by one so that Rewrite, which a
// job may call, still reaches the rest.
func (q *postQueue) next(expected bool) (j Job, more bool) {
	if !expected {
		return nil, false
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.popLocked()
}

func (q *postQueue) popLocked() (j Job, more bool) {
	if q.batch == 0 {
		return nil, false
	}
	q.batch--
	j = q.jobs[q.head]
	q.jobs[q.head] = nil
	q.head++
	if q.count.Add(-1) == 0 {
		q.jobs, q.head = q.jobs[:0], 0
		if cap(q.jobs) > 16*postsPerRound {
			q.jobs = nil // free the memory that a burst took
		}
	}
	return j, q.batch > 0
}

// close refuses further jobs and counts those that wait.
func (q *postQueue) close() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	return int(q.count.Load())
}
