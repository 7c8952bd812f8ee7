package poller_test

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/poller"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func onEach(t *testing.T, test func(t *testing.T, p poller.Poller)) {
	for name, open := range map[string]func() (poller.Poller, error){"epoll": poller.NewEpoll, "poll": poller.NewPoll} {
		t.Run(name, func(t *testing.T) {
			p, err := open()
			require.NoError(t, err)
			defer p.Close()
			test(t, p)
		})
	}
}

func pipe(t *testing.T) (read, write int) {
	var fds [2]int
	require.NoError(t, unix.Pipe2(fds[:], unix.O_CLOEXEC))
	t.Cleanup(func() { assert.NoError(t, unix.Close(fds[1])) })
	return fds[0], fds[1]
}

func TestInterruptNeverBlocksAndIsNoEvent(t *testing.T) {
	onEach(t, func(t *testing.T, p poller.Poller) {
		for range testenv.Size(70_000) { // at full size, more than a pipe holds
			p.Interrupt()
		}
		events, err := p.Wait(time.Hour)
		require.NoError(t, err)
		assert.Empty(t, events)
	})
}

func TestUnwatchedFileIsNotHeldOpenByAWaitInProgress(t *testing.T) {
	onEach(t, func(t *testing.T, p poller.Poller) {
		for range 100 {
			read, write := pipe(t)
			require.NoError(t, p.Set(read, 0, poller.Input))
			var waiter sync.WaitGroup
			waiting := make(chan struct{})
			waiter.Go(func() {
				close(waiting)
				_, err := p.Wait(-1)
				assert.NoError(t, err)
			})
			<-waiting
			require.NoError(t, p.Set(read, poller.Input, 0))
			require.NoError(t, unix.Close(read))
			_, err := unix.Write(write, []byte{0})
			assert.ErrorIs(t, err, unix.EPIPE)
			p.Interrupt()
			waiter.Wait()
		}
	})
}

func TestUnwatchingOneLeavesTheOthersInPlace(t *testing.T) {
	onEach(t, func(t *testing.T, p poller.Poller) {
		var fds [3]int
		for i := range fds {
			var read int
			read, fds[i] = pipe(t)
			require.NoError(t, unix.Close(read))
			require.NoError(t, p.Set(fds[i], 0, poller.Input))
		}
		require.NoError(t, p.Set(fds[0], poller.Input, 0))
		require.NoError(t, p.Set(fds[2], poller.Input, poller.Output))
		events, err := p.Wait(0)
		require.NoError(t, err)
		assert.ElementsMatch(t, []poller.Event{
			{FD: fds[1], Ready: poller.Broken},
			{FD: fds[2], Ready: poller.Output | poller.Broken},
		}, events)
	})
}
