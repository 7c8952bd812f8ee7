package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/logmsg"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/svctest"
)

func TestHandlerOutlastsAShutdownUntilItsClientFallsSilent(t *testing.T) {
	engine := svctest.NewEngine(svc.Config{})
	defer engine.Close()
	var records strings.Builder
	s := &server{log: logmsg.New(logmsg.Config{Sinks: []logmsg.Sink{logmsg.Writer(&records, logmsg.Format{Style: logmsg.JSON})}})}
	cfg := svc.ConnConfig{Framing: frame.LengthPrefix(4, nil)}
	talker, silent := engine.Connect(s.newClient(), cfg), engine.Connect(s.newClient(), cfg)

	engine.Drain()
	for range 3 {
		talker.Send("\x00\x00\x00\x04late")
		engine.Advance(quietTime)
		assert.NoError(t, silent.Cause())
		assert.False(t, talker.Closed())
	}
	engine.Advance(quietTime)
	assert.NoError(t, talker.Cause())
	assert.Equal(t, counters{clients: 2, records: 3, bytes: 12}, s.counts)
	assert.Equal(t, 3, strings.Count(records.String(), `"late"`))
	assert.Equal(t, 3, strings.Count(records.String(), talker.Conn().String()))
}
