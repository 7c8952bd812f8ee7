package msgqueue_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/msgqueue"
)

// Each position is used on both sides of a queue that stays deep, so that indexing
// it again for every call would show as quadratic work.
func TestTenTimesTheDepthCostsTenTimesAsMuch(t *testing.T) {
	var keysRead uint64
	cfg := jobConfig()
	cfg.Priority = func(j job) uint64 { keysRead++; return j.priority }
	for name, create := range map[string]func() *msgqueue.Queue[job]{
		"static": func() *msgqueue.Queue[job] { return msgqueue.New(cfg) },
		"dynamic": func() *msgqueue.Queue[job] {
			return msgqueue.NewDynamic(msgqueue.DynamicConfig[job]{Config: cfg, Now: func() time.Time { return second(500) }}).Queue
		},
	} {
		t.Run(name, func(t *testing.T) {
			stagetest.Linear(t, 2000, func(n int) {
				keysRead = 0
				q, random := create(), rand.New(rand.NewPCG(1, 2))
				for i := range 2 * n {
					check(q.TryEnqueueAt(msgqueue.Position(i%4), job{priority: random.Uint64(), deadline: second(random.IntN(1000))}))
					if i >= n {
						_, err := q.TryDequeueFrom(msgqueue.Position(i / 4 % 4))
						check(err)
					}
				}
				require.EqualValues(t, 2*n, keysRead)
			})
		})
	}
}
