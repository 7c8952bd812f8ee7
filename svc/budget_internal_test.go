package svc

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/event/timerq"
)

// budgetedConns returns two connections with no socket, under a budget of 1000 bytes.
// wake is called when one is scheduled.
func budgetedConns(t *testing.T, wake func()) (first, second *Conn, b *budget) {
	clock := new(timerq.Clock)
	clock.Set(time.Second)
	s, err := simulator{}.Start(Config{MemoryBudget: 1000}, clock, wake)
	require.NoError(t, err)
	first, second = &Conn{loop: s.loop}, &Conn{loop: s.loop}
	s.loop.add(first)
	s.loop.add(second)
	return first, second, s.Engine().budget
}

func TestBacklogStaysChargedWhileTheNextWriteIsUntried(t *testing.T) {
	c, _, b := budgetedConns(t, func() {})
	c.out.unsent, c.writing, c.socketFull = 900, true, true
	c.charge(b)
	c.out.unsent, c.socketFull = 800, false // as after a partial write on io_uring
	c.charge(b)
	assert.EqualValues(t, 800, b.used.Load())
}

func TestBudgetThatIsExceededDuringEnforcementIsEnforced(t *testing.T) {
	var first, second *Conn
	var b *budget
	first, second, b = budgetedConns(t, func() {
		second.out.unsent = 2000 // as another loop might, while the first is being closed
		second.charge(b)
	})
	first.out.unsent = 2000
	first.charge(b)
	require.Equal(t, 2000, second.out.unsent)
	assert.ErrorIs(t, second.cause(), ErrMemoryBudget)
	assert.Zero(t, b.used.Load())
}
