package msgqueue_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/reactor"
)

// A consumer takes one message each time that its reactor is notified.
type consumer struct {
	reactor.BaseHandler
	queue *msgqueue.Queue[int]
	taken chan int
}

func (c *consumer) HandleInput(int) error {
	v, err := c.queue.TryDequeue()
	c.taken <- v
	return err
}

func TestEnqueueWakesAReactorHandler(t *testing.T) {
	r, err := reactor.New(reactor.Config{})
	require.NoError(t, err)
	c := &consumer{taken: make(chan int, 1)}
	c.queue = msgqueue.New(msgqueue.Config[int]{Notifier: r.Notifier(c, reactor.Input)})
	ended := make(chan error)
	go func() { ended <- r.Run(t.Context()) }()

	// The loop runs out of work after each message, so most have to wake it.
	for v := 1; v <= 200; v++ {
		require.NoError(t, c.queue.TryEnqueue(v))
		require.Equal(t, v, wait.For(t, c.taken))
	}
	require.NoError(t, r.Close())
	require.ErrorIs(t, wait.For(t, ended), reactor.ErrClosed)
	require.Empty(t, c.taken, "a callback had no message")

	require.NoError(t, c.queue.TryEnqueue(0), "a closed reactor does not cost the message")
	require.Equal(t, 1, c.queue.Count())
}
