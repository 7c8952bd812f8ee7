package msgqueue_test

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/goace/goace/msgqueue"
)

// checkSeeded is rapid.Check with a fixed seed, unless -rapid.seed gives one.
func checkSeeded(t *testing.T, property func(*rapid.T)) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		require.NoError(t, seed.Set("1"))
	}
	rapid.Check(t, property)
}

// A model orders jobs by plain scans of a slice.
type model interface {
	add(at msgqueue.Position, batch []job)
	take(from msgqueue.Position) job
	list() []job
	deleteFunc(func(job) bool)
}

func byDeadline(a, b job) int {
	never := second(1 << 30)
	return cmp.Or(a.deadline, never).Compare(cmp.Or(b.deadline, never))
}

func removeJob(jobs *[]job, j job) job {
	i := slices.IndexFunc(*jobs, func(o job) bool { return o.id == j.id })
	*jobs = slices.Delete(*jobs, i, i+1)
	return j
}

type staticModel struct{ jobs []job }

func (m *staticModel) list() []job { return m.jobs }

func (m *staticModel) deleteFunc(del func(job) bool) { m.jobs = slices.DeleteFunc(m.jobs, del) }

func (m *staticModel) add(at msgqueue.Position, batch []job) {
	for n, j := range batch {
		i := len(m.jobs)
		switch at {
		case msgqueue.Head:
			i = n
		case msgqueue.ByPriority:
			for i > 0 && m.jobs[i-1].priority < j.priority {
				i--
			}
		case msgqueue.ByDeadline:
			for i = 0; i < len(m.jobs) && byDeadline(m.jobs[i], j) <= 0; i++ {
			}
		}
		m.jobs = slices.Insert(m.jobs, i, j)
	}
}

func (m *staticModel) take(from msgqueue.Position) job {
	j := m.jobs[0]
	switch from {
	case msgqueue.Tail:
		j = m.jobs[len(m.jobs)-1]
	case msgqueue.ByPriority:
		j = slices.MinFunc(m.jobs, func(a, b job) int { return cmp.Compare(a.priority, b.priority) })
	case msgqueue.ByDeadline:
		j = slices.MinFunc(m.jobs, byDeadline)
	}
	return removeJob(&m.jobs, j)
}

const (
	modelLateLimit = 10 * time.Second
	modelMask      = 3
)

type dynamicModel struct {
	laxity        bool
	now           time.Time
	timed, beyond []job
}

func (m *dynamicModel) due(j job) job {
	if m.laxity && !j.deadline.IsZero() {
		j.deadline = j.deadline.Add(-j.run)
	}
	return j
}

func (m *dynamicModel) byDue(a, b job) int { return byDeadline(m.due(a), m.due(b)) }

func (m *dynamicModel) status(j job) msgqueue.Status {
	switch late := m.now.Sub(m.due(j).deadline); {
	case j.deadline.IsZero() || late < 0:
		return msgqueue.Pending
	case late < modelLateLimit:
		return msgqueue.Late
	}
	return msgqueue.BeyondLate
}

func (m *dynamicModel) age() {
	for len(m.timed) > 0 && m.status(m.timed[0]) == msgqueue.BeyondLate {
		m.beyond, m.timed = append(m.beyond, m.timed[0]), m.timed[1:]
	}
}

func (m *dynamicModel) deleteFunc(del func(job) bool) {
	m.timed, m.beyond = slices.DeleteFunc(m.timed, del), slices.DeleteFunc(m.beyond, del)
}

func (m *dynamicModel) list() []job {
	late := 0
	for late < len(m.timed) && m.status(m.timed[late]) == msgqueue.Late {
		late++
	}
	return slices.Concat(m.timed[late:], m.timed[:late], m.beyond)
}

func (m *dynamicModel) add(_ msgqueue.Position, batch []job) {
	for _, j := range batch {
		i := 0
		for i < len(m.timed) && cmp.Or(m.byDue(m.timed[i], j), cmp.Compare(j.priority&modelMask, m.timed[i].priority&modelMask)) <= 0 {
			i++
		}
		m.timed = slices.Insert(m.timed, i, j)
		m.age()
	}
}

func (m *dynamicModel) take(from msgqueue.Position) job {
	all := m.list()
	switch from {
	case msgqueue.Head:
		return m.drop(all[0])
	case msgqueue.ByDeadline:
		return m.drop(slices.MinFunc(all, m.byDue))
	}
	return m.drop(all[len(all)-1])
}

func (m *dynamicModel) drop(j job) job {
	if m.status(j) == msgqueue.BeyondLate {
		return removeJob(&m.beyond, j)
	}
	return removeJob(&m.timed, j)
}

// actions returns the steps that apply to any queue, and the check that runs
// between them. Batches are large enough to build a tree of three levels.
func actions(t *rapid.T, q *msgqueue.Queue[job], m model, now *time.Time) map[string]func(*rapid.T) {
	position := rapid.SampledFrom([]msgqueue.Position{msgqueue.Tail, msgqueue.Head, msgqueue.ByPriority, msgqueue.ByDeadline})
	if rapid.IntRange(0, 4).Draw(t, "ends only") == 4 {
		position = rapid.SampledFrom([]msgqueue.Position{msgqueue.Tail, msgqueue.Head})
	}
	amount := rapid.SampledFrom([]int{1, 2, 5, 40, 150})
	spread := rapid.SampledFrom([]int{2, 8, 60}).Draw(t, "spread")
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	high, nextID := msgqueue.Unbounded, 0

	totals := func() (size, length int) {
		for _, j := range m.list() {
			size, length = size+j.size, length+j.size/2
		}
		return size, length
	}
	enqueue := func(t *rapid.T, n int, call func(msgqueue.Position, []job) error) {
		at, batch := position.Draw(t, "at"), make([]job, n)
		for i := range batch {
			nextID++
			batch[i] = job{id: nextID, size: random.IntN(5), priority: random.Uint64N(uint64(spread)), run: time.Duration(random.IntN(3)) * time.Second}
			if random.IntN(8) > 0 {
				batch[i].deadline = now.Add(time.Duration(random.IntN(spread)-spread/3) * time.Second)
			}
		}
		if size, _ := totals(); size >= high {
			require.ErrorIs(t, call(at, batch), msgqueue.ErrFull)
			return
		}
		require.NoError(t, call(at, batch))
		m.add(at, batch)
	}
	dequeue := func(t *rapid.T, n int, call func(msgqueue.Position, []job) (int, error)) {
		from, dst, queued := position.Draw(t, "from"), make([]job, n), len(m.list())
		got, err := call(from, dst)
		if queued == 0 {
			require.ErrorIs(t, err, msgqueue.ErrEmpty)
			return
		}
		require.NoError(t, err)
		require.Equal(t, min(n, queued), got)
		for _, j := range dst[:got] {
			require.Equal(t, m.take(from).id, j.id)
		}
	}
	enqueueBatch := func(t *rapid.T) { enqueue(t, amount.Draw(t, "n"), q.TryEnqueueBatch) }

	return map[string]func(*rapid.T){
		"enqueue": func(t *rapid.T) {
			enqueue(t, 1, func(at msgqueue.Position, batch []job) error {
				return q.TryEnqueueAt(at, batch[0])
			})
		},
		"dequeue": func(t *rapid.T) {
			dequeue(t, 1, func(from msgqueue.Position, dst []job) (n int, err error) {
				dst[0], err = q.TryDequeueFrom(from)
				return 1, err
			})
		},
		"enqueue batch":   enqueueBatch,
		"enqueue batches": func(t *rapid.T) { enqueueBatch(t); enqueueBatch(t) },
		"dequeue batch":   func(t *rapid.T) { dequeue(t, amount.Draw(t, "n"), q.TryDequeueBatch) },
		"flush some": func(t *rapid.T) {
			every := rapid.SampledFrom([]int{7, 3, 1}).Draw(t, "every")
			chosen := func(j job) bool { return j.id%every == 0 }
			before := len(m.list())
			m.deleteFunc(chosen)
			require.Equal(t, before-len(m.list()), q.DiscardFunc(chosen))
		},
		"set mark": func(t *rapid.T) {
			high = rapid.SampledFrom([]int{2000, 1000, 100, 0}).Draw(t, "high")
			require.NoError(t, q.SetHighWater(high))
			if high == 0 {
				require.Equal(t, len(m.list()), q.Discard())
				m.deleteFunc(func(job) bool { return true })
			}
		},
		"": func(t *rapid.T) {
			want, backward := ids(m.list()), ids(slices.Collect(q.Backward()))
			slices.Reverse(backward)
			if got := ids(contents(q)); !slices.Equal(want, got) || !slices.Equal(want, backward) {
				t.Fatalf("model %v\nforward %v\nbackward, reversed %v", want, got, backward)
			}
			size, length := totals()
			s := q.Stats()
			require.Equal(t, [...]any{len(want), size, length, size >= high}, [...]any{s.Count, s.Bytes, s.Length, s.Full})
			if head, err := q.TryPeek(); len(want) > 0 {
				require.NoError(t, err)
				require.Equal(t, want[0], head.id)
			}
		},
	}
}

func TestQueueMatchesModel(t *testing.T) {
	checkSeeded(t, func(t *rapid.T) {
		now := second(0)
		t.Repeat(actions(t, msgqueue.New(jobConfig()), &staticModel{}, &now))
	})
}

func TestDynamicMatchesModel(t *testing.T) {
	checkSeeded(t, func(t *rapid.T) {
		m := &dynamicModel{laxity: rapid.Bool().Draw(t, "laxity"), now: second(0)}
		cfg := msgqueue.DynamicConfig[job]{
			Config:        jobConfig(),
			ExecutionTime: func(j job) time.Duration { return j.run },
			Now:           func() time.Time { return m.now },
			LateLimit:     modelLateLimit,
			PriorityMask:  modelMask,
		}
		if m.laxity {
			cfg.Strategy = msgqueue.LeastLaxity
		}
		q := msgqueue.NewDynamic(cfg)
		steps := actions(t, q.Queue, m, &m.now)
		steps["clock"] = func(t *rapid.T) {
			m.now = m.now.Add(time.Duration(rapid.IntRange(1, 12).Draw(t, "seconds")) * time.Second)
			m.age()
		}
		steps["remove"] = func(t *rapid.T) {
			statuses := msgqueue.Status(rapid.IntRange(0, 7).Draw(t, "statuses"))
			var want []job
			for _, j := range m.list() {
				if status, _ := q.Classify(j); status != m.status(j) {
					t.Fatalf("job %d is %v, not %v", j.id, status, m.status(j))
				}
				if m.status(j)&statuses != 0 {
					want = append(want, m.drop(j))
				}
			}
			require.Equal(t, ids(want), ids(q.Remove(statuses)))
		}
		t.Repeat(steps)
	})
}
