package tlspump

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
)

func TestOnlyAFewTurnsComputeAtOnce(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	limiter := NewLimiter(2)
	var computing, overLimit atomic.Int32
	var storm sync.WaitGroup
	for range 200 {
		storm.Go(func() {
			assert.True(t, limiter.acquire(t.Context(), false))
			defer limiter.release()
			if computing.Add(1) > 16 {
				overLimit.Add(1)
			}
			for range 100 {
				runtime.Gosched()
			}
			computing.Add(-1)
		})
	}
	storm.Wait()
	assert.Zero(t, overLimit.Load())
	assert.Zero(t, limiter.active)
}

func TestTurnsThatWaitKeepNobodyOut(t *testing.T) {
	const handshakes = 300
	limiter := NewLimiter(1)
	var inside, storm sync.WaitGroup
	inside.Add(handshakes)
	for range handshakes {
		storm.Go(func() {
			if assert.True(t, limiter.acquire(wait.Context(t), false)) {
				defer limiter.release()
			}
			inside.Done()
			inside.Wait() // as for a certificate store that answers only when all have asked
		})
	}
	storm.Wait()
}

func TestBegunHandshakesGoFirstAndEndedOnesLeave(t *testing.T) {
	limiter := NewLimiter(1)
	limiter.checking = true // so that no extra turn is given
	require.True(t, limiter.acquire(t.Context(), false))
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	require.False(t, limiter.acquire(ended, true))

	order := make(chan bool, 2)
	for i, resuming := range []bool{false, true} {
		go func() {
			assert.True(t, limiter.acquire(t.Context(), resuming))
			order <- resuming
			limiter.release()
		}()
		wait.Until(t, func() bool {
			limiter.mu.Lock()
			defer limiter.mu.Unlock()
			return limiter.starting.Len()+limiter.resuming.Len() == i+1
		})
	}
	limiter.release()
	assert.Equal(t, []bool{true, false}, []bool{wait.For(t, order), wait.For(t, order)})
}
