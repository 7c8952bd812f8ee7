package main

import (
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/svctest"
)

// connect returns two clients of one store.
func connect(t *testing.T) (first, second *svctest.Peer) {
	engine := svctest.NewEngine(svc.Config{})
	t.Cleanup(engine.Close)
	p, data := parser{maxValue: 1 << 20}, newStore(16<<20)
	cfg := svc.ConnConfig{Framing: p.format()}
	return engine.Connect(&session{parser: p, store: data}, cfg), engine.Connect(&session{parser: p, store: data}, cfg)
}

func TestHandlerHoldsCommandsWhileRepliesAreUnread(t *testing.T) {
	late, other := connect(t)
	value := strings.Repeat("v", 512<<10)
	other.Send(array("SET", "large", value))
	late.Stall()
	late.Send(array("GET", "large") + array("INCR", "n"))
	other.Send(array("GET", "n"))
	assert.Equal(t, "+OK\r\n$-1\r\n", other.Output())
	late.Unstall()
	assert.True(t, late.Output() == bulk(value)+":1\r\n")
}

func TestHandlerClosesAfterItsRefusal(t *testing.T) {
	bad, other := connect(t)
	bad.Send("PING\r\n" + bulk("x") + "PING\r\n")
	assert.Equal(t, "+PONG\r\n"+refusal("expected '*', got '$'"), bad.Output())
	assert.Equal(t, io.EOF, bad.ReadErr())
	assert.False(t, other.Closed())
}
