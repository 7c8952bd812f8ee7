package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestBudgetBoundsTheProcessUnderHalfSentFrames(t *testing.T) {
	testenv.SkipIfShort(t, "it sends 500 MiB")
	half, ping := exampletest.NoiseFrame(1 << 20)[:512<<10], string(exampletest.Frame([]byte("ping")))
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := exampletest.Uninstrumented(t).Serve(t, "-engine", engine, "-frames", "-memory-budget", "67108864")
		pinger, sent := enginetest.Dial(t, server.Addr), make(chan struct{})
		const peers = 1000
		for range peers {
			conn := enginetest.Dial(t, server.Addr)
			go func() {
				_ = conn.SetDeadline(time.Now().Add(time.Minute))
				_, _ = conn.Write(half) // the server resets most of them
				sent <- struct{}{}
			}()
		}
		for range peers {
			<-sent
			enginetest.RoundTrip(t, pinger, ping)
		}
		t.Logf("peak: %d MiB", server.PeakMemory()>>20)
		assert.Less(t, server.PeakMemory(), int64(160<<20))
	})
}
