package reactor_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/reactor"
)

func TestNegativeBusyPollIsRefused(t *testing.T) {
	_, err := reactor.New(reactor.Config{BusyPoll: -time.Second})
	assert.ErrorContains(t, err, "BusyPoll is negative: -1s")
}

func TestBusyPollNoticesRegistrationInputAndRemoval(t *testing.T) {
	for _, backend := range backends() {
		t.Run(string(backend), func(t *testing.T) {
			r := newRig(t, reactor.Config{Backend: backend, BusyPoll: time.Hour})
			near, far := r.pair()
			called := make(chan string, 2)
			handler := r.probe("p").
				on("input", func(fd int) error { called <- "input"; return drain(fd) }).
				on("close", func(int) error { called <- "close"; return nil })
			result := r.start()

			registration := r.watch(near, reactor.Input, handler)
			r.send(far)
			assert.Equal(t, "input", wait.For(t, called))
			time.AfterFunc(2*time.Millisecond, func() { _ = registration.Remove() }) // once the round is over
			assert.Equal(t, "close", wait.For(t, called))
			r.End()
			require.NoError(t, wait.For(t, result))
		})
	}
}
