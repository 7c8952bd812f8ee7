package main

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type pauseCount int

func (p *pauseCount) Pause()  { *p++ }
func (p *pauseCount) Resume() { *p-- }

func TestOutboxPacesAndBoundsCommands(t *testing.T) {
	var (
		o      outbox
		wire   bytes.Buffer
		paused pauseCount
		empty  bool
	)
	large := make([]byte, window)
	o.reset(&wire)
	assert.False(t, o.answered())
	for _, command := range [][]byte{large, []byte("a"), []byte("b")} {
		require.True(t, o.put(&paused, 0, command))
	}
	o.onEmpty(func() { empty = true })
	assert.Equal(t, window, wire.Len())
	assert.EqualValues(t, 2, paused)

	require.True(t, o.answered())
	assert.Equal(t, "ab", wire.String()[window:])
	assert.Zero(t, paused)

	for range 1 + maxWaiting/window {
		require.True(t, o.put(&paused, 0, large))
	}
	assert.False(t, o.put(&paused, 0, large))
	assert.EqualValues(t, maxWaiting/window, paused)
	assert.False(t, empty)

	o.reset(nil)
	assert.True(t, o.put(&paused, 0, large))
	assert.Zero(t, paused)
	assert.True(t, empty)
	assert.Equal(t, 2*window+2, wire.Len())
}

func TestOutboxKeepsToItsLimit(t *testing.T) {
	var (
		o      outbox
		wire   bytes.Buffer
		paused pauseCount
	)
	o.reset(&wire)
	o.allow(1)
	o.put(&paused, 1, []byte("a"))
	o.put(&paused, 2, []byte("b"))
	o.putFirst([]byte("!"))
	assert.Equal(t, "a!", wire.String())
	o.allow(2)
	assert.Equal(t, "a!b", wire.String())
	assert.Zero(t, paused)
}
