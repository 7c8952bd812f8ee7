//go:build windows

package reactor_test

import (
	"errors"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/reactor"
)

func TestWhatWindowsLacksIsUnsupported(t *testing.T) {
	_, err := reactor.New(reactor.Config{Backend: reactor.Epoll})
	assert.ErrorIs(t, err, errors.ErrUnsupported)

	r := newRig(t, reactor.Config{})
	out, in, err := os.Pipe()
	require.NoError(t, err)
	_, err = r.Register(out, reactor.Input, r.probe("pipe"))
	assert.ErrorIs(t, err, errors.ErrUnsupported)
	require.NoError(t, errors.Join(out.Close(), in.Close()))

	_, err = r.RegisterFD(r.readable(), reactor.Input|reactor.EdgeTriggered, r.probe("edge"))
	assert.ErrorIs(t, err, errors.ErrUnsupported)
	_, err = r.RegisterSignals(r.probe("signal"), os.Interrupt, syscall.SIGHUP)
	assert.ErrorIs(t, err, errors.ErrUnsupported)
	r.expect()
}

func TestAnswerForARemovedRegistrationDoesNotReachTheNext(t *testing.T) {
	r := newRig(t, reactor.Config{})
	near, far := r.pair()
	old := r.watch(near, reactor.Input, r.probe("old"))
	r.expect()
	r.send(far)
	wait.Until(t, func() bool { return drain(near) == nil })
	require.NoError(t, old.Remove())
	r.watch(near, reactor.Input, r.probe("heir"))
	r.expect("old close")
	r.expect()
	r.send(far)
	r.expect("heir input")
}

func TestAnswerThatIsNoLongerWantedHidesNoInput(t *testing.T) {
	r := newRig(t, reactor.Config{})
	near, far := r.pair()
	reg := r.watch(near, reactor.Input|reactor.Exception, r.probe("a"))
	r.expect()
	require.NoError(t, reg.SetInterest(reactor.Output))
	require.NoError(t, reg.SetInterest(reactor.Input))
	time.AfterFunc(time.Millisecond, func() { r.send(far) })
	r.expect("a input")
}

func TestManySocketsAreWatchedAtOnce(t *testing.T) {
	r := newRig(t, reactor.Config{})
	var peers []int
	for range 100 { // several groups of poll requests
		near, far := r.pair()
		r.watch(near, reactor.Input, r.probe("a").on("input", drain))
		peers = append(peers, far)
	}
	r.expect()
	for _, far := range peers {
		r.send(far)
	}
	r.until(func() bool { return len(r.journal) >= len(peers) })
	assert.Len(t, r.take(), len(peers))
	r.expect()
}
