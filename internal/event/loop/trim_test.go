package loop_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/event/loop"
	"github.com/goace/goace/internal/testutil/testenv"
)

// trimmer is a back end whose surplus takes some calls of Trim to free.
type trimmer struct {
	backend
	surplus     int
	lastTimeout time.Duration
}

func (b *trimmer) HasSurplus() bool { return b.surplus > 0 }
func (b *trimmer) Trim()            { b.surplus-- }

func (b *trimmer) Poll(timeout time.Duration) (int, error) {
	b.lastTimeout = timeout
	return b.backend.Poll(timeout)
}

func TestIdleLoopTrimsAndThenSleepsWithoutATimeout(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for two trimming periods")
	t.Parallel()
	b := &trimmer{backend: backend{interrupt: make(chan struct{}, 1)}, surplus: 2}
	l := loop.New(b, loop.Config{})
	defer l.Close()
	b.duringPoll = func() error {
		if b.lastTimeout < 0 {
			l.End()
		}
		return nil
	}
	began := time.Now()
	l.Wake()
	require.NoError(t, l.Run(t.Context()))
	assert.Zero(t, b.surplus)
	assert.GreaterOrEqual(t, time.Since(began), 2*loop.TrimInterval)
}
