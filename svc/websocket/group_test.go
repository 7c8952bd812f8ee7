package websocket

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/svc"
)

func TestGroupGivesEachMemberItsForm(t *testing.T) {
	s, g, cfg := simulate(t), NewGroup(svc.GroupConfig{}), Config{Compress: true}
	plain := s.serve(cfg, "", newMemberSpy(g))
	wide := s.serve(cfg, "permessage-deflate", newMemberSpy(g))
	narrow := s.serve(cfg, "permessage-deflate; server_max_window_bits=9", newMemberSpy(g))
	client := s.dial(cfg, newMemberSpy(g))
	require.NoError(t, g.Join(plain.conn))
	require.Equal(t, 4, g.Len())

	fits, long := strings.Repeat("a", 512), strings.Repeat("b", 513)
	plain.Send(plain.frame(0x81, "hi") + plain.frame(0x81, fits))
	require.NoError(t, g.PublishWait(t.Context(), Text, []byte(long)))
	require.ErrorIs(t, g.Publish(nil, Text, []byte("\xff")), ErrInvalidData)
	plain.expect("text hi", "text "+fits, "text "+long)
	narrow.expect("text hi", "deflated text "+fits, "text "+long)
	wide.expect("text hi", "deflated text "+fits, "deflated text "+long)
	client.expect("text hi", "deflated text "+fits, "deflated text "+long)

	g.Leave(wide.conn)
	require.NoError(t, client.conn.Close(NormalClosure, ""))
	client.expect("close 1000")
	require.ErrorIs(t, g.Join(client.conn), svc.ErrClosed)
	require.NoError(t, g.PublishToOthers(plain.conn, Text, []byte(fits)))
	narrow.expect("deflated text " + fits)
	plain.expect()
	wide.expect()
	client.expect()
	narrow.Reset()
	require.Equal(t, 1, g.Len())
}

func TestGroupClosesASlowMember(t *testing.T) {
	s, g := simulate(t), NewGroup(svc.GroupConfig{LagLimit: 1})
	fast, slow := s.serve(Config{}, "", newMemberSpy(g)), s.serve(Config{}, "", newMemberSpy(g))
	slow.Stall()
	msg := noise(200 << 10)
	for range 5 {
		fast.Send(fast.frame(0x82, msg))
		fast.expect("binary " + msg)
	}
	require.ErrorIs(t, slow.cause(), svc.ErrSlowMember)
	require.Equal(t, svc.GroupStats{Closed: 1}, g.Stats())
}
