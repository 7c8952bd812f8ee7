package logmsg

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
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
// so s receives a stand-in for each, with String and MarshalJSON methods. If s is
// a background sink already, Background returns it.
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

	mu     sync.Mutex
	ready  sync.Cond
	queue  []job
	bytes  int // queued or being written
	closed bool
}

// A job is a record to write, a gap to report, or a Flush to answer.
type job struct {
	entry *entry
	size  int
	echo  bool // a sink logged the record

	gap     *gap
	flushed chan struct{}
}

// A gap counts a run of dropped records.
type gap struct {
	family *family
	name   string
	count  int
}

func (b *backgroundSink) foreign() bool { return false }
func (b *backgroundSink) reopen() error { return b.inner.reopen() }

func (b *backgroundSink) put(e *entry) {
	var from nesting
	if b.inner.foreign() || reportsInProgress.Load() > 0 {
		from = currentNesting()
	}
	const selfFed = inBackground | inEcho
	if from&selfFed == selfFed {
		e.family.dropped.Add(1)
		e.family.report(fmt.Errorf("%w: a sink is logging to itself", ErrDropped))
		return
	}
	const overhead = 320 // an entry and its job
	j := job{entry: e.snapshot(), echo: from&inBackground != 0}
	j.size = overhead + len(e.text) + 8*len(e.breaks) + sizeOf(j.entry.Attrs)
	if !b.enqueue(j) {
		e.family.fail(ErrClosed)
	}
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
	e.family.dropped.Add(1)
	for i := len(b.queue) - 1; i >= 0 && b.queue[i].gap != nil; i-- {
		if g := b.queue[i].gap; g.family == e.family {
			g.count++
			return
		}
	}
	b.queue = append(b.queue, job{gap: &gap{e.family, e.Name, 1}})
}

func (b *backgroundSink) serve() {
	var j job
	finished := false
	defer func() {
		if !finished { // the sink called runtime.Goexit
			b.mu.Lock()
			b.bytes -= j.size
			b.mu.Unlock()
			go inBackground.run(b.serve)
		}
	}()
	for b.advance(&j) {
		switch {
		case j.flushed != nil:
			close(j.flushed)
		case j.gap != nil:
			b.reportGap(j.gap)
		case j.echo:
			inEcho.run(func() { b.write(j.entry) })
		default:
			b.write(j.entry)
		}
	}
	finished = true
	b.closeErr = b.inner.close()
	close(b.done)
}

// advance retires *j and waits for the next job. It reports false at the end.
func (b *backgroundSink) advance(j *job) bool {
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

// write lends e a pooled buffer for its output.
func (b *backgroundSink) write(e *entry) {
	lender := entries.Get().(*entry)
	e.line = lender.line
	b.inner.put(e)
	lender.line = e.line
	lender.free()
}

func (b *backgroundSink) reportGap(g *gap) {
	e := &entry{Record: Record{Time: time.Now(), Priority: Warning, PID: pid, Name: g.name, family: g.family}}
	e.text = fmt.Appendf(nil, "logmsg: dropped %d records: the backlog was full", g.count)
	inEcho.run(func() { b.write(e) })
	g.family.report(fmt.Errorf("%w: %d did not fit a backlog of %d bytes", ErrDropped, g.count, b.backlog))
}

func (b *backgroundSink) flush(ctx context.Context) error {
	if !mayAwaitBackground() {
		return errors.New("logmsg: flush: called from a sink that it would wait for")
	}
	flushed := make(chan struct{})
	if !b.enqueue(job{flushed: flushed}) {
		flushed = b.done
	}
	select {
	case <-flushed:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("logmsg: flush: %w", context.Cause(ctx))
	}
}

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
