package poller_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/poller"
	"github.com/goace/goace/internal/testutil/wait"
)

// Linux refuses more descriptors than the limit on open files as macOS refuses more than 10,240.
func TestPollWatchesMoreDescriptorsThanOneCallAccepts(t *testing.T) {
	p, err := poller.NewPoll()
	require.NoError(t, err)
	defer p.Close()
	var reads, writes [301]int
	for i := range reads {
		reads[i], writes[i] = pipe(t)
		t.Cleanup(func() { assert.NoError(t, unix.Close(reads[i])) })
		require.NoError(t, p.Set(reads[i], 0, poller.Input))
	}
	var limit unix.Rlimit
	require.NoError(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	require.NoError(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 100, Max: limit.Max}))
	defer func() { assert.NoError(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)) }()
	_, err = unix.Poll(make([]unix.PollFd, len(reads)), 0)
	require.ErrorIs(t, err, unix.EINVAL)

	for i := range reads {
		found := make(chan []poller.Event, 1)
		go func() {
			var events []poller.Event
			var err error
			for len(events) == 0 && err == nil {
				events, err = p.Wait(-1)
			}
			assert.NoError(t, err)
			found <- events
		}()
		_, err := unix.Write(writes[i], []byte{0})
		require.NoError(t, err)
		require.Equal(t, []poller.Event{{FD: reads[i], Ready: poller.Input}}, wait.For(t, found))
		_, err = unix.Read(reads[i], []byte{0})
		require.NoError(t, err)
	}

	p.Interrupt()
	events, err := p.Wait(time.Hour)
	require.NoError(t, err)
	assert.Empty(t, events)

	// The batches' own wakes must not be left over, or the caller would spin.
	const timeout = 5 * time.Millisecond
	assert.Eventually(t, func() bool {
		start := time.Now()
		_, err := p.Wait(timeout)
		return err == nil && time.Since(start) >= timeout
	}, time.Minute, time.Millisecond)
}
