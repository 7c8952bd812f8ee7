package websocket

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/svc"
)

func TestUnfinishedMessageIsCountedAndTimed(t *testing.T) {
	s := simulate(t)
	p := s.serve(Config{Conn: svc.ConnConfig{FrameTimeout: 10 * time.Second}}, "", newEchoSpy())
	fragment := strings.Repeat("x", 1000)
	p.Send(p.frame(0x01, fragment))
	require.GreaterOrEqual(t, p.Conn().Stats().Held, int64(len(fragment)))
	s.Advance(9 * time.Second)
	p.Send(p.frame(0x80, ""))
	require.Zero(t, p.Conn().Stats().Held)

	p.Send(p.frame(0x01, fragment))
	s.Advance(9 * time.Second)
	p.Send(p.frame(0x00, "more") + p.frame(0x8a, "")) // neither ends the message
	require.False(t, p.Closed())
	s.Advance(time.Second)
	require.ErrorIs(t, p.cause(), svc.ErrFrameTimeout)
}

func TestBurstOfControlFramesDoesNotRenewTheFrameTimeout(t *testing.T) {
	s := simulate(t)
	p := s.serve(Config{Conn: svc.ConnConfig{FrameTimeout: 10 * time.Second}}, "", newEchoSpy())
	p.Send(p.frame(0x01, "begun"))
	s.Advance(9 * time.Second)
	p.Send(strings.Repeat(p.frame(0x8a, ""), 30000)) // more than one round delivers
	require.False(t, p.Closed())
	s.Advance(time.Second)
	require.ErrorIs(t, p.cause(), svc.ErrFrameTimeout)
}

func TestPeersFaultCountsAsOneOfProtocol(t *testing.T) {
	s := simulate(t)
	p := s.serve(Config{}, "", newEchoSpy())
	p.Send(p.frame(0x83, "")) // an unknown opcode
	p.CloseWrite()
	require.Equal(t, svc.CloseCounts{Protocol: 1}, s.Engine.Engine().Stats().Closes)
}
