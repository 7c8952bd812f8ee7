package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
)

func TestQueue(t *testing.T)    { replay(t, "queue.txt", queueOperations) }
func TestDeadline(t *testing.T) { replay(t, "deadline.txt", queueOperations) }
func TestDynamic(t *testing.T)  { replay(t, "dynamic.txt", queueOperations) }

// queueCase is the state of one case of the three queue traces.
type queueCase struct {
	q       *msgqueue.Queue[*msgblock.Block]
	dynamic *msgqueue.Dynamic[*msgblock.Block]
	now     time.Time
	ids     map[*msgblock.Block]string
}

func queueOperations(t *testing.T) operations {
	c := &queueCase{now: time.UnixMicro(0), ids: map[*msgblock.Block]string{}}
	t.Cleanup(func() { c.use(nil) })
	return operations{
		"queue":   c.create,
		"dynamic": c.createDynamic,
		"enq":     c.enq,
		"deq":     c.deq,
		"requeue": c.requeue,
		"peek":    c.peek,
		"stat":    c.stat,
		"purge":   c.purge,

		"classify": c.classify,
		"clock":    func(a args) string { c.now = time.UnixMicro(int64(a.uint64(0))); return answerOK },

		"hwm": func(a args) string { a.must(c.q.SetHighWater(a.int(0))); return c.marks() },
		"lwm": func(a args) string { a.must(c.q.SetLowWater(a.int(0))); return c.marks() },

		"activate":   func(args) string { return c.transition(c.q.Activate()) },
		"deactivate": func(args) string { return c.transition(c.q.Deactivate()) },
		"pulse":      func(args) string { return c.transition(c.q.Pulse()) },
		"flush":      func(args) string { return c.dropped(c.q.Discard()) },
		"close":      func(args) string { return c.dropped(c.q.Close()) },

		"iter":  func(args) string { return c.list(c.q.All()) },
		"riter": func(args) string { return c.list(c.q.Backward()) },
	}
}

func (c *queueCase) use(q *msgqueue.Queue[*msgblock.Block]) {
	if c.q != nil {
		c.q.Close()
	}
	c.q = q
}

// setMarks uses the setters because a zero in a Config means the default.
func (c *queueCase) setMarks(a args, high, low int) {
	a.must(c.q.SetHighWater(high))
	a.must(c.q.SetLowWater(low))
}

func (c *queueCase) create(a args) string {
	c.use(msgqueue.NewBlocks(msgqueue.Config[*msgblock.Block]{}))
	if len(a.words) > 0 {
		c.setMarks(a, a.int(0), a.int(1))
	}
	return c.marks()
}

func (c *queueCase) createDynamic(a args) string {
	cfg := msgqueue.DynamicConfig[*msgblock.Block]{
		Now:           func() time.Time { return c.now },
		PriorityMask:  a.uint64(2),
		PriorityShift: uint(a.uint64(3)),
		MaxUrgency:    time.Duration(a.uint64(4)) * time.Microsecond,
		LateLimit:     time.Duration(a.uint64(5)) * time.Microsecond,
	}
	if a.word(0) == "laxity" {
		cfg.Strategy = msgqueue.LeastLaxity
	}
	c.dynamic = msgqueue.NewDynamicBlocks(cfg)
	c.use(c.dynamic.Queue)
	c.setMarks(a, a.int(1), a.int(1))
	return c.marks()
}

// message builds ID:PRIO:SIZE/LEN[+SIZE/LEN...][:DEADLINE[:RUNTIME]].
func (c *queueCase) message(a args, spec string) *msgblock.Block {
	fields := args{a.t, a.where, strings.Split(spec, ":")}
	var head *msgblock.Block
	for _, part := range slices.Backward(strings.Split(fields.word(2), "+")) {
		amounts := args{a.t, a.where, strings.Split(part, "/")}
		b := msgblock.New(amounts.int(0))
		a.must(b.Append(make([]byte, amounts.int(1))))
		b.SetNext(head)
		head = b
	}
	head.SetPriority(fields.uint64(1))
	if len(fields.words) > 3 {
		head.SetDeadline(time.UnixMicro(int64(fields.uint64(3))))
	}
	if len(fields.words) > 4 {
		head.SetExecutionTime(time.Duration(fields.uint64(4)) * time.Microsecond)
	}
	c.ids[head] = fields.word(0)
	return head
}

func (c *queueCase) place(a args, i int) msgqueue.Position {
	p, ok := map[string]msgqueue.Position{
		"head": msgqueue.Head, "tail": msgqueue.Tail, "prio": msgqueue.ByPriority, "deadline": msgqueue.ByDeadline,
	}[a.word(i)]
	require.True(a.t, ok, "%s: unknown position %q", a.where, a.word(i))
	return p
}

func (c *queueCase) enq(a args) string {
	to := c.place(a, 0)
	var batch []*msgblock.Block
	for _, spec := range a.words[1:] {
		batch = append(batch, c.message(a, spec))
	}
	return c.enqueue(to, batch...)
}

func (c *queueCase) enqueue(to msgqueue.Position, batch ...*msgblock.Block) string {
	var err error
	if len(batch) == 1 {
		err = c.q.TryEnqueueAt(to, batch[0])
	} else {
		err = c.q.TryEnqueueBatch(to, batch)
	}
	if err != nil {
		for _, b := range batch {
			b.Release()
		}
		return queueRefusal(err)
	}
	return "n=" + c.load()
}

func (c *queueCase) deq(a args) string {
	b, err := c.q.TryDequeueFrom(c.place(a, 0))
	if err != nil {
		return queueRefusal(err)
	}
	defer b.Release()
	return fmt.Sprintf("id=%s n=%s", c.ids[b], c.load())
}

func (c *queueCase) requeue(a args) string {
	b, err := c.q.TryDequeueFrom(c.place(a, 0))
	if err != nil {
		return queueRefusal(err)
	}
	return fmt.Sprintf("id=%s %s", c.ids[b], c.enqueue(c.place(a, 1), b))
}

func (c *queueCase) peek(args) string {
	b, err := c.q.TryPeek()
	if err != nil {
		return queueRefusal(err)
	}
	return fmt.Sprintf("id=%s n=%d", c.ids[b], c.q.Count())
}

func (c *queueCase) stat(args) string {
	return fmt.Sprintf("count=%s full=%s empty=%s state=%s",
		c.load(), boolText(c.q.Full()), boolText(c.q.Empty()), queueConstant(c.q.State()))
}

func (c *queueCase) classify(a args) string {
	b := c.message(a, a.word(0))
	defer b.Release()
	status, priority := c.dynamic.Classify(b)
	return fmt.Sprintf("status=%s prio=%d", queueConstant(status), priority)
}

func (c *queueCase) purge(a args) string {
	removed := c.dynamic.Remove(msgqueue.Status(a.int(0)))
	ids := c.list(slices.Values(removed))
	for _, b := range removed {
		b.Release()
	}
	return ids + " count=" + c.load()
}

// load gives the count, whose key varies with the operation, and the totals.
func (c *queueCase) load() string {
	s := c.q.Stats()
	return fmt.Sprintf("%d bytes=%d len=%d", s.Count, s.Bytes, s.Length)
}

func (c *queueCase) marks() string {
	s := c.q.Stats()
	return fmt.Sprintf("hwm=%d lwm=%d full=%s", s.HighWater, s.LowWater, boolText(s.Full))
}

func (c *queueCase) transition(previous msgqueue.State) string {
	return fmt.Sprintf("prev=%s state=%s", queueConstant(previous), queueConstant(c.q.State()))
}

func (c *queueCase) dropped(n int) string {
	return fmt.Sprintf("n=%d state=%s", n, queueConstant(c.q.State()))
}

func (c *queueCase) list(blocks iter.Seq[*msgblock.Block]) string {
	var ids []string
	for b := range blocks {
		ids = append(ids, c.ids[b])
	}
	return "ids=" + cmp.Or(strings.Join(ids, ","), "-")
}

// queueConstant spells a state or a status as ACE does.
func queueConstant(s fmt.Stringer) string {
	return strings.ToUpper(strings.ReplaceAll(s.String(), "-", "_"))
}

func queueRefusal(err error) string {
	switch {
	case errors.Is(err, msgqueue.ErrFull), errors.Is(err, msgqueue.ErrEmpty):
		return "err=EWOULDBLOCK"
	case errors.Is(err, msgqueue.ErrClosed):
		return "err=ESHUTDOWN"
	}
	return "err=" + err.Error()
}
