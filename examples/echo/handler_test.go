package main

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/svctest"
)

func connect(t *testing.T, cfg svc.ConnConfig) (*svctest.Engine, *svctest.Peer) {
	engine := svctest.NewEngine(svc.Config{})
	t.Cleanup(engine.Close)
	return engine, engine.Connect(echo{}, cfg)
}

func TestHandlerEchoesAFrameOnlyWhenItIsWhole(t *testing.T) {
	_, client := connect(t, svc.ConnConfig{Framing: frame.LengthPrefix(4, nil)})
	client.Send("\x00\x00\x00\x02h")
	assert.Empty(t, client.Output())
	client.Send("i")
	assert.Equal(t, "\x00\x00\x00\x02hi", client.Output())
}

func TestHandlerSendsWhatIsOwedInAShutdown(t *testing.T) {
	engine, client := connect(t, svc.ConnConfig{})
	client.Stall()
	client.Send("owed")
	engine.Drain()
	assert.False(t, client.Closed())
	client.Unstall()
	assert.Equal(t, "owed", client.Output())
	assert.Equal(t, io.EOF, client.ReadErr())
	assert.NoError(t, client.Cause())
}

func TestHandlerCountsIdleTimeFromTheLastTraffic(t *testing.T) {
	engine, client := connect(t, svc.ConnConfig{IdleTimeout: time.Minute})
	engine.Advance(59 * time.Second)
	client.Send("still here")
	engine.Advance(59 * time.Second)
	assert.False(t, client.Closed())
	engine.Advance(time.Second)
	assert.ErrorIs(t, client.Cause(), svc.ErrIdleTimeout)
}
