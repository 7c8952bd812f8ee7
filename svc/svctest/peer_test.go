package svctest_test

import (
	"io"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/svctest"
)

func TestHalfCloseWaitsForAStalledPeer(t *testing.T) {
	h := new(recorder)
	p := newEngine(t).Connect(h, svc.ConnConfig{})
	p.Stall()
	p.Send("hello")
	p.CloseWrite()
	assert.ErrorIs(t, p.Cause(), svctest.ErrOpen)
	p.StallAfter(2)
	assert.Equal(t, "he", p.Output())
	assert.EqualValues(t, 3, p.Conn().Queued())
	assert.NoError(t, p.ReadErr())
	p.Unstall()
	assert.Equal(t, "llo", p.Output())
	assert.Equal(t, io.EOF, p.ReadErr())
	assert.NoError(t, p.Cause())
	assert.Equal(t, []string{"hello", "<eof>", "<close>"}, h.events)
}

func TestHandlersHalfCloseKeepsInputOpen(t *testing.T) {
	h := &recorder{input: func(c *svc.Conn, _ string) error { return c.CloseWrite() }}
	p := newEngine(t).Connect(h, svc.ConnConfig{})
	p.Send("a")
	assert.Equal(t, io.EOF, p.ReadErr())
	p.Send("b")
	p.CloseWrite()
	assert.NoError(t, p.Cause())
	assert.Equal(t, []string{"a", "b", "<eof>", "<close>"}, h.events)
}

func TestResetIsNoticedByARead(t *testing.T) {
	h := new(recorder)
	p := newEngine(t).Connect(h, svc.ConnConfig{})
	p.Reset()
	assert.ErrorIs(t, p.Cause(), syscall.ECONNRESET)
	assert.ErrorContains(t, p.Cause(), "read tcp 192.0.2.2:1024->192.0.2.1:49152")
	assert.Equal(t, []string{"<close>"}, h.events)
	assert.Zero(t, p.Conn().LocalAddr())
}

func TestResetIsNoticedByAWriteAndEarlierInputIsDelivered(t *testing.T) {
	h := new(recorder)
	p := newEngine(t).Connect(h, svc.ConnConfig{HighWater: 4})
	p.Stall()
	p.Send("congest")
	p.Send("why")
	h.input = func(*svc.Conn, string) error { return nil }
	p.Reset()
	assert.ErrorIs(t, p.Cause(), syscall.ECONNRESET)
	assert.ErrorIs(t, p.Cause(), svc.ErrUnsent)
	assert.Equal(t, []string{"congest", "why", "<close>"}, h.events)
}

func TestAbortAndPanicResetThePeer(t *testing.T) {
	e := newEngine(t)
	aborted := e.Connect(new(recorder), svc.ConnConfig{})
	aborted.Conn().Abort()
	assert.ErrorIs(t, aborted.Cause(), svc.ErrAborted)
	assert.ErrorIs(t, aborted.ReadErr(), syscall.ECONNRESET)

	panicked := e.Connect(&recorder{input: func(*svc.Conn, string) error { panic("a bug") }}, svc.ConnConfig{})
	panicked.Send("x")
	assert.ErrorContains(t, panicked.Cause(), "a bug")
	assert.ErrorIs(t, panicked.ReadErr(), syscall.ECONNRESET)
}

func TestCongestionHoldsFramesUntilLowWater(t *testing.T) {
	h := new(recorder)
	p := newEngine(t).Connect(h, svc.ConnConfig{Framing: frame.LF(), HighWater: 8, LowWater: 2})
	p.Stall()
	p.Send("one\ntwo\nsix\n")
	p.StallAfter(5)
	assert.Equal(t, []string{"one", "two"}, h.events)
	p.StallAfter(1)
	assert.Equal(t, []string{"one", "two", "<drain>", "six"}, h.events)
	p.Unstall()
	assert.Equal(t, "one\ntwo\nsix\n", p.Output())
}

func TestPauseHoldsInputAndEndOfFile(t *testing.T) {
	p := newEngine(t).Connect(new(recorder), svc.ConnConfig{})
	p.Conn().Pause()
	p.Send("held")
	p.CloseWrite()
	assert.Equal(t, 4, p.Unread())
	assert.False(t, p.Closed())
	p.Conn().Resume()
	assert.Equal(t, "held", p.Output())
	assert.True(t, p.Closed())
}

func TestSetFramingAppliesWithinOneRead(t *testing.T) {
	h := &recorder{input: func(c *svc.Conn, _ string) error {
		c.SetFraming(frame.Fixed(2))
		return nil
	}}
	newEngine(t).Connect(h, svc.ConnConfig{Framing: frame.LF()}).Send("pairs\naabbc")
	assert.Equal(t, []string{"pairs", "aa", "bb"}, h.events)
}

func TestInputOfManyRoundsIsAllAnswered(t *testing.T) {
	p := newEngine(t).Connect(shouter{}, svc.ConnConfig{Framing: frame.LF()})
	input := strings.Repeat("a line\n", 100_000)
	p.Send(input)
	assert.True(t, p.Output() == strings.ToUpper(input))
}

func TestForwardPausesTheSourceForAStalledDestination(t *testing.T) {
	e := newEngine(t)
	dst := e.Connect(new(recorder), svc.ConnConfig{HighWater: 4})
	src := e.Connect(&recorder{input: func(c *svc.Conn, text string) error {
		return c.Forward(dst.Conn(), msgblock.Copy([]byte(text)))
	}}, svc.ConnConfig{})
	dst.Stall()
	src.Send("first ")
	src.Send("second")
	assert.Equal(t, 6, src.Unread())
	dst.Unstall()
	assert.Equal(t, "first second", dst.Output())
}

func TestPausedPublishersResumeInOrder(t *testing.T) {
	e, group := newEngine(t), svc.NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow})
	member := e.Connect(new(recorder), svc.ConnConfig{HighWater: 100})
	require.NoError(t, group.Join(member.Conn()))
	member.Stall()
	require.NoError(t, group.Publish(nil, make([]byte, 100)))
	h := &recorder{input: func(c *svc.Conn, text string) error { return group.Publish(c, []byte(text)) }}
	const letters = "abcdefghijklmnop"
	for _, letter := range letters {
		e.Connect(h, svc.ConnConfig{Framing: frame.Fixed(1)}).Send("-" + string(letter))
	}
	assert.Len(t, h.events, len(letters))
	member.Unstall()
	assert.Equal(t, strings.Repeat("-", len(letters))+letters, member.Output()[100:])
}
