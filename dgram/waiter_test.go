//go:build linux || windows

package dgram_test

import (
	"context"
	"net"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func receiveInBackground(ctx context.Context, s *dgram.Socket) <-chan error {
	return inBackground(func() error { _, _, err := s.Receive(ctx, nil); return err })
}

func TestCancellingOneReceiverLeavesTheOtherWaiting(t *testing.T) {
	for cancelled := range 2 { // the one in the poller, or the one behind it
		s := listen(t, "127.0.0.1:0")
		ctx, cancel := context.WithCancel(t.Context())
		contexts := []context.Context{wait.Context(t), wait.Context(t)}
		contexts[cancelled] = ctx
		var results []<-chan error
		for _, ctx := range contexts {
			results = append(results, receiveInBackground(ctx, s))
			wait.Until(t, s.Parked)
		}
		expectNothing(t, s)
		cancel()
		require.ErrorIs(t, wait.For(t, results[cancelled]), context.Canceled)
		send(t, s, "", to(s.Addr()))
		require.NoError(t, wait.For(t, results[1-cancelled]))
	}
}

func TestCancellationRacedWithArrivalLosesNothing(t *testing.T) {
	s := listen(t, "127.0.0.1:0")
	for range testenv.Size(1000) {
		ctx, cancel := context.WithCancel(t.Context())
		result := receiveInBackground(ctx, s)
		go cancel()
		send(t, s, "", to(s.Addr()))
		if err := wait.For(t, result); err != nil {
			require.ErrorIs(t, err, context.Canceled)
			expect(t, s, "")
		}
	}
	expectNothing(t, s)
}

func TestDeadlineEndsPresentAndFutureCallsUntilLifted(t *testing.T) {
	s := listen(t, "127.0.0.1:0")
	first, second := receiveInBackground(wait.Context(t), s), receiveInBackground(wait.Context(t), s)
	wait.Until(t, s.Parked)
	require.NoError(t, s.SetDeadline(time.Now().Add(5*time.Millisecond)))
	require.ErrorIs(t, wait.For(t, first), os.ErrDeadlineExceeded)
	require.ErrorIs(t, wait.For(t, second), os.ErrDeadlineExceeded)

	require.NoError(t, s.TrySend([]byte("kept"), to(s.Addr())))
	_, _, err := s.ReadFrom(nil)
	assert.True(t, os.IsTimeout(err), "%v", err)
	_, err = s.WriteTo(nil, s.LocalAddr())
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)

	require.NoError(t, s.SetDeadline(time.Time{}))
	expect(t, s, "kept")
}

func TestCloseEndsWaitingAndLaterCalls(t *testing.T) {
	s := listen(t, "127.0.0.1:0")
	first, second := receiveInBackground(context.Background(), s), receiveInBackground(wait.Context(t), s)
	wait.Until(t, s.Parked)
	require.NoError(t, s.Close())
	_, _, receiveErr := s.TryReceive(nil)
	_, rawErr := s.SyscallConn()
	for _, err := range []error{
		wait.For(t, first), wait.For(t, second), receiveErr, rawErr,
		s.TrySend(nil, to(s.Addr())), s.TrySendBlock(msgblock.New(1), to(s.Addr())), s.SetDeadline(time.Time{}),
	} {
		assert.ErrorIs(t, err, net.ErrClosed)
		assert.ErrorIs(t, err, dgram.ErrClosed)
		assert.NotErrorIs(t, err, svc.ErrStopped)
	}
}

func TestCloseRacedWithTheFirstWait(t *testing.T) {
	for range testenv.Size(500) {
		s := listen(t, "127.0.0.1:0")
		result := receiveInBackground(wait.Context(t), s)
		runtime.Gosched()
		require.NoError(t, s.Close())
		require.ErrorIs(t, wait.For(t, result), dgram.ErrClosed)
	}
}

func TestDatagramsReadAheadWakeOtherReceivers(t *testing.T) {
	s := listen(t, "127.0.0.1:0")
	sender, two := dial(t, s.Addr()), newBatch(2, 8, dgram.Header{})
	for range testenv.Size(300) {
		_, err := s.TryReceiveBatch(two)
		require.ErrorIs(t, err, dgram.ErrWouldBlock)
		first, second := receiveInBackground(wait.Context(t), s), receiveInBackground(wait.Context(t), s)
		runtime.Gosched()
		sendAll(t, sender, newBatch(3, 8, dgram.Header{}))
		require.NoError(t, wait.For(t, receiveInBackground(wait.Context(t), s)))
		require.NoError(t, wait.For(t, first))
		require.NoError(t, wait.For(t, second))
	}
}
