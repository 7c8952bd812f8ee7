package websocket

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/svc"
)

var pingEveryMinute = Config{PingInterval: time.Minute}

func TestPingsFindADeadPeer(t *testing.T) {
	s := simulate(t)
	p := s.serve(pingEveryMinute, "", newEchoSpy())
	s.Advance(time.Second)
	for range 3 {
		s.Advance(time.Minute)
		p.expect("ping ")
		p.Send(p.frame(0x8a, ""))
		s.Advance(time.Minute)
		p.expect()
	}
	s.Advance(time.Minute)
	p.expect("ping ")
	s.Advance(time.Minute - 2*time.Second)
	require.False(t, p.Closed())
	s.Advance(4 * time.Second)
	require.ErrorIs(t, p.cause(), ErrNoPong)
}

func TestPingsSpareAConnection(t *testing.T) {
	s := simulate(t)
	never := s.serve(Config{PingInterval: -1}, "", newEchoSpy())
	paused := s.serve(pingEveryMinute, "", newEchoSpy())
	paused.conn.Socket().Pause()
	slow := s.serve(pingEveryMinute, "", newEchoSpy())
	slow.Stall()
	require.NoError(t, slow.conn.Send(Binary, make([]byte, 1<<20)))
	for range 10 {
		slow.StallAfter(100)
		s.Advance(time.Minute)
	}
	never.expect()
	require.False(t, never.Closed() || paused.Closed() || slow.Closed())
	s.Advance(4 * time.Minute)
	require.ErrorIs(t, slow.cause(), ErrNoPong)
}

func TestPingsFindAPublisherThatStopsItsOwnGroup(t *testing.T) {
	s, g := simulate(t), NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow})
	p := s.serve(pingEveryMinute, "", newMemberSpy(g))
	p.Stall()
	p.Send(p.frame(0x82, noise(1<<20)))
	require.NotZero(t, p.conn.Socket().Stats().Paused&svc.PausedByCall)
	s.Advance(5 * time.Minute)
	require.ErrorIs(t, p.cause(), ErrNoPong)
}

func TestPingFloodHoldsBoundedMemory(t *testing.T) {
	const pings, highWater = 5000, 256 << 10
	s := simulate(t)
	for _, p := range []simulatedPeer{s.serve(Config{}, "", newEchoSpy()), s.dial(Config{}, newEchoSpy())} {
		var flood strings.Builder
		for i := range pings {
			flood.WriteString(p.frame(0x89, fmt.Sprintf("%125d", i)))
		}
		p.Stall()
		p.Send(flood.String())
		require.Less(t, p.conn.Socket().Queued(), int64(highWater+200))
		require.Equal(t, p.wire == fromClient, p.Unread() > 0, "only a server stops reading")
		p.Unstall()
		pongs := p.frames()
		require.Equal(t, fmt.Sprintf("pong %125d", pings-1), pongs[len(pongs)-1])
		require.Equal(t, p.wire == fromClient, len(pongs) == pings, "only a client leaves pongs out")
	}
}

// A goroutine in SendWait can congest the queue again before the loop comes to HandleDrain.
func TestOwedPongIsSentAtADrainThatDidNotLast(t *testing.T) {
	s, msg := simulate(t), noise(300<<10)
	cfg, _ := Config{}.withDefaults()
	late := &session{conn: Conn{cfg: &cfg, handler: BaseHandler{}, owedPong: new([]byte("x"))}}
	p := s.Connect(svc.BaseHandler{}, svc.ConnConfig{})
	p.Stall()
	require.NoError(t, p.Conn().Post(func() error {
		late.start(p.Conn())
		_ = late.conn.Send(Binary, []byte(msg))
		return late.HandleDrain(p.Conn())
	}))
	p.Unstall()
	require.Equal(t, []string{"pong x"}, fromServer.readAll(t, p.Output())[1:])
}
