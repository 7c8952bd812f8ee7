package stream_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/stream"
	"github.com/goace/goace/task"
)

// blockedStream returns a stream whose module "A" prepends its name to what goes down, once the gate
// opens. Its worker holds the message "1", and "2" is queued.
func blockedStream(t *testing.T) (*stream.Stream, stagetest.Gate, *stagetest.Log) {
	gate, out := make(stagetest.Gate), new(stagetest.Log)
	s := newStream(t, stream.Config{Tail: out.Put}, module.New("A", nil, task.New(task.Config{
		Workers: 1, HighWater: 2,
		Put: func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
			return gate.Put(ctx, t, b.Prepend([]byte("A")))
		},
	})))
	stagetest.Send(t, s.TryPut, "1", "2")
	synctest.Wait()
	return s, gate, out
}

func TestBusyModuleFinishesBeforeLaterMessagesGoRoundIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, gate, out := blockedStream(t)
		old := s.Top()
		require.NoError(t, s.Replace("A", namePrepender("B")))
		require.Equal(t, []string{"B"}, names(s))
		gone := stagetest.Blocked(t, func() error { return old.Wait(t.Context()) })

		stagetest.Send(t, s.TryPut, "3", "4")
		require.True(t, s.Congested())
		require.ErrorIs(t, s.TryPut(msgblock.New(1)), msgqueue.ErrFull)
		stagetest.Send(t, s.ForcePut, "5")
		put := stagetest.Blocked(t, func() error { return s.Put(t.Context(), msgblock.CopyString("6")) })
		out.Expect(t)

		close(gate)
		put.Ends(nil)
		gone.Ends(nil)
		out.Expect(t, "A1", "A2", "B3", "B4", "B5", "B6")
		require.False(t, s.Congested())
	})
}

func TestReplacementThatLeavesBeforeItsPredecessorIsSkipped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, gate, out := blockedStream(t)
		require.NoError(t, s.Replace("A", namePrepender("B")))
		stagetest.Send(t, s.TryPut, "3")
		require.NoError(t, s.Remove("B"))
		require.Nil(t, s.Top())
		require.NoError(t, s.Push(namePrepender("C")))
		stagetest.Send(t, s.TryPut, "4")
		shutdown := stagetest.Blocked(t, func() error { return s.Shutdown(t.Context()) })
		close(gate)
		shutdown.Ends(nil)
		out.Expect(t, "A1", "A2", "3", "C4")
	})
}

func TestCloseDuringARemovalReleasesWhatWasHeld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _, out := blockedStream(t)
		require.NoError(t, s.Pop())
		// This lets A's worker end after Close has cancelled it, and before A is closed.
		require.NoError(t, s.Push(module.New("B", task.New(task.Config{ModuleClosed: func(*task.Task) { synctest.Wait() }}), nil)))
		held := msgblock.New(2)
		held.Attach(nil, func() { out.Add("released") })
		require.NoError(t, s.TryPut(held))
		put := stagetest.Blocked(t, func() error { return s.Put(t.Context(), msgblock.New(1)) })
		s.Close()
		put.Ends(task.ErrClosed)
		require.NoError(t, s.Wait(t.Context()))
		out.Expect(t, "released")
	})
}

func TestCloseIsNoFaultOfARemovedModuleThatStillHoldsMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// Closing A lets B finish, and hand what it holds to A.
		gate := make(stagetest.Gate)
		s := newStream(t, stream.Config{},
			module.New("A", nil, task.New(task.Config{ModuleClosed: func(*task.Task) { close(gate); synctest.Wait() }})),
			bothSides("B", task.Config{Workers: 1, Put: func(_ context.Context, _ *task.Task, b *msgblock.Block) error {
				<-gate
				b.Release()
				return nil
			}}))
		stagetest.Send(t, s.TryPutUp, "in hand")
		synctest.Wait()
		require.NoError(t, s.Remove("B"))
		stagetest.Send(t, s.TryPutUp, "held")
		s.Close()
		require.NoError(t, s.Wait(t.Context()))
	})
}

func TestRemovedModuleWithoutWorkersHandsOnItsQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out stagetest.Log
		s := newStream(t, stream.Config{Tail: out.Put}, bothSides("A", task.Config{Workers: 1, Put: prependName}))
		s.Top().Writer().Cancel()
		synctest.Wait()
		stagetest.Send(t, s.TryPut, "1", "2")
		require.NoError(t, s.Pop())
		out.Settled(t, "1", "2")
	})
}

func TestModuleReplacesItselfFromInsideItsPut(t *testing.T) {
	for _, workers := range []int{0, 1} {
		synctest.Test(t, func(t *testing.T) {
			var in stagetest.Log
			s := newStream(t, stream.Config{Head: in.Put})
			require.NoError(t, s.Push(bothSides("A", task.Config{
				Workers: workers, Close: logClosing(new(stagetest.Log)),
				Put: func(ctx context.Context, t *task.Task, b *msgblock.Block) error {
					return errors.Join(s.Replace("A", namePrepender("B")), s.ForcePutUp(msgblock.CopyString("2")), prependName(ctx, t, b))
				},
			})))
			stagetest.Send(t, s.TryPutUp, "1")
			in.Settled(t, "A1", "B2")
		})
	}
}

func TestModuleIsClosedIfItsPlaceVanishesWhileItOpens(t *testing.T) {
	var closing stagetest.Log
	s := newStream(t, stream.Config{}, namePrepender("A"))
	m := module.New("B", nil, task.New(task.Config{
		Open:  func(context.Context, *task.Task) error { return s.Remove("A") },
		Close: logClosing(&closing),
	}))
	require.ErrorIs(t, s.Insert("A", m), stream.ErrNotFound)
	require.Empty(t, names(s))
	closing.Expect(t, "B.w")
}

// An orderChecker checks that the messages of each sender, which are numbered in their
// priority and carry the sender in their flags, arrive once and in order.
type orderChecker struct {
	mu   sync.Mutex
	next [2]uint64
}

func (q *orderChecker) put(_ context.Context, _ *task.Task, b *msgblock.Block) error {
	defer b.Release()
	q.mu.Lock()
	defer q.mu.Unlock()
	want := q.next[b.Flags()]
	q.next[b.Flags()] = b.Priority() + 1
	if b.Priority() != want {
		return fmt.Errorf("message %d came instead of %d", b.Priority(), want)
	}
	return nil
}

// changeAtRandom makes one change to s, and counts the tasks that are open in live.
func changeAtRandom(s *stream.Stream, random *rand.Rand, live *atomic.Int32) error {
	cfg := task.Config{}
	if kind := random.IntN(4); kind > 0 {
		cfg = task.Config{
			Workers: []int{0, 1, 3}[kind-1], Ordered: true, HighWater: 4,
			Open: func(context.Context, *task.Task) error { live.Add(1); return nil },
			Close: func(_ context.Context, _ *task.Task, why task.Reason) error {
				if why.Final() {
					live.Add(-1)
				}
				return nil
			},
		}
	}
	name := func() string { return string(rune('A' + random.IntN(3))) }
	switch op := random.IntN(5); {
	case op == 0 || len(s.Modules()) > 4:
		return s.Pop()
	case op == 1:
		return s.Remove(name())
	case op == 2:
		return s.Replace(name(), bothSides(name(), cfg))
	case op == 3:
		return s.Insert(name(), bothSides(name(), cfg))
	}
	return s.Push(bothSides(name(), cfg))
}

func TestChangingAStreamUnderTrafficLosesAndReordersNothing(t *testing.T) {
	const messages, changes = 1000, 200
	for seed := range uint64(8) {
		synctest.Test(t, func(t *testing.T) {
			var up, down orderChecker
			var live atomic.Int32
			s := newStream(t, stream.Config{Head: up.put, Tail: down.put, OnError: func(err error) { t.Error(err) }})
			// Senders pace the changes, so that the two overlap however they are scheduled.
			due := make(chan struct{}, 4*messages)
			var all sync.WaitGroup
			for i, put := range []func(*msgblock.Block) error{
				func(b *msgblock.Block) error { return s.Put(t.Context(), b) }, s.ForcePut,
				func(b *msgblock.Block) error { return s.PutUp(t.Context(), b) }, s.ForcePutUp,
			} {
				all.Go(func() {
					for n := range uint64(messages) {
						b := msgblock.New(1)
						b.SetFlags(msgblock.Flags(i % 2))
						b.SetPriority(n)
						assert.NoError(t, put(b))
						if n%(2*messages/changes) == 0 {
							due <- struct{}{}
							runtime.Gosched()
						}
					}
				})
			}
			for changer := range uint64(2) {
				all.Go(func() {
					random := rand.New(rand.NewPCG(seed, changer))
					for range changes {
						<-due
						if err := changeAtRandom(s, random, &live); err != nil {
							assert.ErrorIs(t, err, stream.ErrNotFound)
						}
					}
				})
			}
			all.Wait()
			require.NoError(t, s.Shutdown(t.Context()))
			require.Equal(t, [2]uint64{messages, messages}, up.next)
			require.Equal(t, [2]uint64{messages, messages}, down.next)
			require.Zero(t, live.Load())
			require.False(t, s.Congested())
		})
	}
}

func TestStoppingRacedAgainstChangesAndTrafficLeavesNothingBehind(t *testing.T) {
	for seed := range uint64(200) {
		synctest.Test(t, func(t *testing.T) {
			var live, accepted, arrived, blocks atomic.Int32
			s := newStream(t, stream.Config{Tail: echo, Head: func(_ context.Context, _ *task.Task, b *msgblock.Block) error {
				arrived.Add(1)
				b.Release()
				return nil
			}})
			var all sync.WaitGroup
			halfway := make(chan struct{})
			all.Go(func() {
				for range 200 {
					b := msgblock.New(1)
					blocks.Add(1)
					b.Attach(nil, func() { blocks.Add(-1) })
					if s.Put(t.Context(), b) == nil {
						accepted.Add(1)
					}
					runtime.Gosched()
				}
			})
			all.Go(func() {
				random := rand.New(rand.NewPCG(seed, 0))
				for i := range 40 {
					if i == 20 {
						close(halfway)
					}
					_ = changeAtRandom(s, random, &live) // refused once the stream is stopping
					runtime.Gosched()
				}
			})
			<-halfway
			graceful := seed%2 == 0
			if graceful {
				require.NoError(t, s.Shutdown(t.Context()))
			} else {
				s.Close()
				require.NoError(t, s.Wait(t.Context()))
			}
			all.Wait()
			synctest.Wait()
			require.Zero(t, live.Load())
			require.Zero(t, blocks.Load())
			if graceful {
				require.Equal(t, accepted.Load(), arrived.Load())
			}
		})
	}
}
