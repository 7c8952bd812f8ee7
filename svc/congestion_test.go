package svc

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/stream"
)

func TestInputThatFillsAStreamPausesWithoutWaitingForTheReport(t *testing.T) {
	c := new(Conn)
	c.scheduled.Store(true) // so it needs no loop
	// With no OnCongestion, the report is as late as can be.
	h := &streamHandler{stream: stream.New(stream.Config{HighWater: 2 << 10})}
	defer func() {
		h.stream.Close()
		assert.NoError(t, h.stream.Wait(context.Background()))
	}()
	for _, want := range []bool{false, true} {
		require.NoError(t, h.HandleInput(c, msgblock.Copy(make([]byte, 1<<10))))
		require.Equal(t, want, c.in.is(pauses))
	}
}
