package svc_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

// A loop that polls for an hour never sleeps in this test, so it must notice
// everything while it polls.
func TestBusyPollingLoopServesInputSendsTimersAndShutdown(t *testing.T) {
	for _, busy := range []time.Duration{50 * time.Microsecond, never} {
		enginetest.EachWith(t, svc.Config{Loops: 1, BusyPoll: busy}, func(t *testing.T, e *svc.Engine) {
			r, h := newRig(t, e), echoing()
			c, p := r.connect(svc.ConnConfig{}, h)
			enginetest.RoundTrip(r, p, "input")
			r.send(c, "from elsewhere")
			p.Expect("from elsewhere")
			fire, fired := notifier()
			_, err := c.Schedule(time.Millisecond, 0, func() error { return fire(c) })
			require.NoError(r, err)
			wait.For(r, fired)
			enginetest.RoundTrip(r, p, "after a pause")
			require.NoError(r, e.Shutdown(wait.Context(r)))
			assert.NoError(r, h.cause())
		})
	}
}

func TestNegativeBusyPollIsRefused(t *testing.T) {
	_, err := svc.Start(svc.Config{BusyPoll: -1})
	assert.ErrorContains(t, err, "negative")
}
