package main

import (
	"io"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/svctest"
)

// connectThree returns three clients of one hub.
func connectThree(t *testing.T) (a, b, c *svctest.Peer) {
	engine := svctest.NewEngine(svc.Config{})
	t.Cleanup(engine.Close)
	h, cfg := hub{clients: svc.NewGroup(svc.GroupConfig{})}, svc.ConnConfig{Framing: frame.LengthPrefix(4, nil)}
	return engine.Connect(h, cfg), engine.Connect(h, cfg), engine.Connect(h, cfg)
}

func TestHandlerRelaysToTheOthersWhoRemain(t *testing.T) {
	const hi = "\x00\x00\x00\x02hi"
	sender, stays, leaves := connectThree(t)
	sender.Send(hi)
	leaves.CloseWrite()
	sender.Send(hi)
	assert.Empty(t, sender.Output())
	assert.Equal(t, hi+hi, stays.Output())
	assert.Equal(t, hi, leaves.Output())
	assert.Equal(t, io.EOF, leaves.ReadErr())
}

func TestHandlerResetsOnlyAClientThatIs8MiBBehind(t *testing.T) {
	mebibyte := strings.Repeat("\x00\x00\x03\xfc"+strings.Repeat("x", 1020), 1024)
	sender, reader, stalled := connectThree(t)
	stalled.Stall()
	for range 8 {
		sender.Send(mebibyte)
	}
	assert.False(t, stalled.Closed())
	sender.Send(mebibyte)
	assert.ErrorIs(t, stalled.Cause(), svc.ErrSlowMember)
	assert.ErrorIs(t, stalled.ReadErr(), syscall.ECONNRESET)
	assert.Equal(t, 9<<20, len(reader.Output()))
}
