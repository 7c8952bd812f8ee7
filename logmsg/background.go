package logmsg

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// DefaultBacklog is the number of bytes that [Background] holds by default.
const DefaultBacklog = 8 << 20

// Background returns a sink that hands records to s on a goroutine of its own,
// so that logging never waits for s. [Logger.Close] writes what is left, closes
// s and ends the goroutine.
//
// It holds up to backlog bytes of records ([DefaultBacklog] if backlog is zero or
// less), and at least one. It drops those that do not fit, and says how many in
// [Stats], to [Config.OnError], and in a [Warning] record where the gap is.
//
// Attributes of kind Any are turned into text and JSON before logging returns,
// so s receives in place of each a value with String and MarshalJSON methods. If s
// is a background sink already, Background returns it.
func Background(s Sink, backlog int) Sink {
	if _, already := s.(*backgroundSink); already || s == nil {
		return s
	}
	b := &backgroundSink{inner: s, backlog: cmp.Or(max(backlog, 0), DefaultBacklog), done: make(chan struct{})}
	b.ready.L = &b.mu
	go inBackground.run(b.serve)
	return b
}

type backgroundSink struct {
	inner    Sink
	backlog  int
	done     chan struct{}
	closeErr error // set before done is closed

	closing    atomic.Pointer[[]Sink] // once Close has begun, all the sinks that it closes
	inEarlyJob atomic.Bool            // the present job was taken up before Close began

	mu     sync.Mutex
	ready  sync.Cond
	queue  []job
	bytes  int // queued or being written
	closed bool
}

// A job is a record to write, a run of dropped records to report, or a Flush to
// answer.
type job struct {
	entry     *entry
	size      int
	reentrant bool // the record was logged from a Background sink's goroutine

	drops   *dropRun
	flushed chan struct{}
}

// A dropRun counts consecutive records of one family that did not fit the backlog.
type dropRun struct {
	shared *sharedState
	name   string
	count  int
}

func (b *backgroundSink) runsUserCode() bool { return false }
func (b *backgroundSink) reopen() error      { return b.inner.reopen() }

func (b *backgroundSink) put(e *entry) {
	var from nesting
	closing := b.closing.Load()
	if closing != nil || b.inner.runsUserCode() || reportsInProgress.Load() > 0 {
		from = currentNesting()
	}
	if closing != nil && !causedByBacklog(from, *closing) {
		e.shared.fail(ErrClosed)
		return
	}
	// A record logged on a Background goroutine is queued as reentrant. One that is
	// logged while a reentrant record is being written is dropped, or the sink could
	// keep itself busy for ever.
	const feedbackLoop = inBackground | inReentrant
	if from&feedbackLoop == feedbackLoop {
		e.shared.dropped.Add(1)
		e.shared.report(fmt.Errorf("%w: a sink is logging to itself", ErrDropped))
		return
	}
	const overhead = 320 // an entry and its job
	j := job{entry: e.snapshot(), reentrant: from&inBackground != 0}
	j.size = overhead + len(e.text) + 8*len(e.breaks) + sizeOf(j.entry.Attrs)
	if !b.enqueue(j) {
		e.shared.fail(ErrClosed)
	}
}

// causedByBacklog reports whether a record may have been logged by the goroutine of
// one of the closing sinks. Close waits for those, but not for what other goroutines
// go on logging. Only a job that was taken up before Close began is not marked with
// inClosing, so until those are done any Background goroutine is accepted.
func causedByBacklog(from nesting, closing []Sink) bool {
	return from&inClosing != 0 || from&inBackground != 0 && slices.ContainsFunc(closing, func(s Sink) bool {
		b, ok := s.(*backgroundSink)
		return ok && b.inEarlyJob.Load()
	})
}

// enqueue reports false if the sink is closed.
func (b *backgroundSink) enqueue(j job) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.closed:
		return false
	case j.entry != nil && b.bytes > 0 && j.size > b.backlog-b.bytes:
		b.dropLocked(j.entry)
	default:
		b.queue = append(b.queue, j)
		b.bytes += j.size
	}
	b.ready.Signal()
	return true
}

func (b *backgroundSink) dropLocked(e *entry) {
	e.shared.dropped.Add(1)
	for i := len(b.queue) - 1; i >= 0 && b.queue[i].drops != nil; i-- {
		if run := b.queue[i].drops; run.shared == e.shared {
			run.count++
			return
		}
	}
	b.queue = append(b.queue, job{drops: &dropRun{e.shared, e.Name, 1}})
}

func (b *backgroundSink) serve() {
	var j job
	finished := false
	defer func() {
		if !finished { // the sink called runtime.Goexit
			b.inEarlyJob.Store(false)
			b.mu.Lock()
			b.bytes -= j.size
			b.mu.Unlock()
			go inBackground.run(b.serve)
		}
	}()
	for b.nextJob(&j) {
		if b.closing.Load() != nil {
			inClosing.run(func() { b.do(j) })
			continue
		}
		b.inEarlyJob.Store(true)
		b.do(j)
		b.inEarlyJob.Store(false)
	}
	finished = true
	b.closeErr = b.inner.close()
	close(b.done)
}

func (b *backgroundSink) do(j job) {
	switch {
	case j.flushed != nil:
		close(j.flushed)
	case j.drops != nil:
		b.reportDrops(j.drops)
	case j.reentrant:
		inReentrant.run(func() { b.write(j.entry) })
	default:
		b.write(j.entry)
	}
}

// nextJob subtracts the finished job *j from the backlog, waits for the next and
// stores it in *j. It reports false once the sink is closed and its queue is empty.
func (b *backgroundSink) nextJob(j *job) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.bytes -= j.size
	*j = job{}
	for len(b.queue) == 0 {
		if b.closed {
			return false
		}
		b.ready.Wait()
	}
	*j, b.queue[0] = b.queue[0], job{}
	b.queue = b.queue[1:]
	return true
}

// write passes e to the inner sink. A snapshot has no output buffer, so e uses that
// of a pooled entry meanwhile.
func (b *backgroundSink) write(e *entry) {
	pooled := entries.Get().(*entry)
	e.line = pooled.line
	b.inner.put(e)
	pooled.line = e.line
	pooled.free()
}

func (b *backgroundSink) reportDrops(run *dropRun) {
	e := &entry{Record: Record{Time: time.Now(), Priority: Warning, PID: pid, Name: run.name, shared: run.shared}}
	e.text = fmt.Appendf(nil, "logmsg: dropped %d records: the backlog was full", run.count)
	inReentrant.run(func() { b.write(e) })
	run.shared.report(fmt.Errorf("%w: %d did not fit a backlog of %d bytes", ErrDropped, run.count, b.backlog))
}

func (b *backgroundSink) flushed() <-chan struct{} {
	flushed := make(chan struct{})
	if !b.enqueue(job{flushed: flushed}) {
		return b.done
	}
	return flushed
}

func (b *backgroundSink) beginClose(family []Sink) { b.closing.Store(&family) }

func (b *backgroundSink) close() error {
	b.mu.Lock()
	b.closed = true
	b.ready.Signal()
	b.mu.Unlock()
	if !mayAwaitBackground() {
		return nil
	}
	<-b.done
	return b.closeErr
}
