package websocket

import (
	"errors"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/svc"
)

const defaultCloseTimeout = 5 * time.Second

func TestCloseWaitsForTheAnswer(t *testing.T) {
	p := simulate(t).serve(Config{}, "", newSpy(func(*Writer, Type, []byte) error { return errors.New("delivered") }))
	require.NoError(t, p.conn.Send(Text, []byte("last")))
	require.NoError(t, p.conn.Close(4000, "done"))
	require.NoError(t, p.conn.Close(4001, ""))
	require.ErrorIs(t, p.conn.Send(Text, nil), svc.ErrClosed)
	require.ErrorIs(t, p.conn.SendWait(t.Context(), Text, nil), svc.ErrClosed)
	require.Equal(t, fromServer.frame(0x81, "last")+fromServer.close(4000, "done"), p.Output())

	p.Send(p.frame(0x81, "late") + p.frame(0x89, ""))
	require.False(t, p.Closed())
	p.Send(p.close(4002, "bye"))
	p.expect()
	require.NoError(t, p.cause())
	code, reason := p.conn.PeerClose()
	require.Equal(t, []any{Code(4002), "bye"}, []any{code, reason})
}

func TestInvalidArgumentsSendNothing(t *testing.T) {
	p := simulate(t).serve(Config{}, "", newEchoSpy())
	require.Error(t, p.conn.Close(AbnormalClosure, ""))
	require.Error(t, p.conn.Close(NoStatus, "why"))
	require.Error(t, p.conn.Close(NormalClosure, "\xff"))
	require.Error(t, p.conn.Close(NormalClosure, strings.Repeat("x", 124)))
	require.ErrorIs(t, p.conn.Send(Text, []byte("\xff")), ErrInvalidData)
	require.ErrorIs(t, p.conn.Send(Type(opClose), nil), ErrInvalidData)
	p.expect()
	require.NoError(t, p.conn.Close(NoStatus, ""))
	p.expect("close ")
}

func TestCallbackErrorChoosesTheCode(t *testing.T) {
	failure := errors.New("failure")
	for _, c := range []struct {
		result, cause error
		want          string
	}{{io.EOF, nil, "close 1000"}, {failure, failure, "close 1011"}} {
		p := simulate(t).serve(Config{}, "", newSpy(func(w *Writer, t Type, msg []byte) error {
			_ = w.Send(t, msg)
			return c.result
		}))
		p.Send(p.frame(0x81, "a") + p.frame(0x81, "b"))
		p.expect("text a", c.want)
		p.Send(p.close(NormalClosure, ""))
		require.ErrorIs(t, p.cause(), c.cause)
	}
}

func TestFailedSendDoesNotHideTheCause(t *testing.T) {
	p := simulate(t).serve(Config{}, "", newSpy(func(w *Writer, t Type, msg []byte) error {
		w.Conn().Socket().Abort()
		return w.Send(t, msg)
	}))
	p.Send(p.frame(0x81, "a"))
	require.ErrorIs(t, p.cause(), svc.ErrAborted)
}

func TestPeerLeavesWithoutClose(t *testing.T) {
	s := simulate(t)
	p := s.serve(Config{}, "", newEchoSpy())
	p.Send(p.frame(0x81, "a") + p.frame(1, "unfinished"))
	p.CloseWrite()
	p.expect("text a")
	require.ErrorIs(t, p.cause(), ErrNoClose)

	p = s.serve(Config{}, "", newEchoSpy())
	p.Reset()
	require.ErrorIs(t, p.cause(), syscall.ECONNRESET)
}

func TestCloseTimeout(t *testing.T) {
	for _, stalled := range []bool{false, true} {
		s := simulate(t)
		p := s.serve(Config{}, "", newEchoSpy())
		if stalled {
			p.Stall()
		}
		require.NoError(t, p.conn.Close(NormalClosure, ""))
		s.Advance(defaultCloseTimeout - time.Millisecond)
		p.Send(p.frame(0x81, "chatter is no progress"))
		require.False(t, p.Closed())
		s.Advance(2 * time.Millisecond)
		cause := p.cause()
		require.ErrorIs(t, cause, ErrNoClose)
		require.ErrorIs(t, cause, os.ErrDeadlineExceeded)
	}
}

// The message is longer than SendLimit, so at first the queue has no room for the close frame.
func TestCloseFollowsABacklog(t *testing.T) {
	s, msg := simulate(t), noise(10_000)
	p := s.serve(Config{Conn: svc.ConnConfig{HighWater: 1000, SendLimit: 2000}}, "", newEchoSpy())
	p.Stall()
	require.NoError(t, p.conn.Send(Binary, []byte(msg)))
	require.NoError(t, p.conn.Close(NormalClosure, ""))
	for range 5 {
		p.StallAfter(1000)
		s.Advance(defaultCloseTimeout - time.Second)
	}
	p.Unstall()
	p.expect("binary "+msg, "close 1000")
	p.Send(p.close(NormalClosure, ""))
	require.NoError(t, p.cause())
}

func TestFaultyPeerMayFinishSending(t *testing.T) {
	s := simulate(t)
	p := s.serve(Config{}, "", newEchoSpy())
	p.Send(p.header(0x82, 1<<20+1))
	p.expect("close 1009")
	p.Send(noise(1<<20 + 1))
	require.Zero(t, p.Unread())
	require.Equal(t, io.EOF, p.ReadErr())
	require.False(t, p.Closed())
	s.Advance(defaultCloseTimeout + time.Millisecond)
	require.ErrorIs(t, p.cause(), ErrTooLarge)
}

func TestClientGivesUpOnAServerThatStays(t *testing.T) {
	s := simulate(t)
	p := s.dial(Config{}, newEchoSpy())
	p.Send(p.frame(1, "unfinished") + p.close(GoingAway, ""))
	p.expect("close 1001")
	s.Advance(defaultCloseTimeout + time.Millisecond)
	require.NoError(t, p.cause())
}
