//go:build unix

package reactor_test

import (
	"os"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/reactor"
)

func TestPipeHangUpReachesTheKindOfInterest(t *testing.T) {
	for _, kind := range []reactor.Mask{reactor.Input, reactor.Output, reactor.Exception} {
		onEach(t, func(t *testing.T, r *rig) {
			near, far, err := os.Pipe()
			require.NoError(t, err)
			if kind == reactor.Output {
				near, far = far, near
			}
			reg := r.register(near, kind, r.probe("a").on(kind.String(), failing))
			for kind == reactor.Output && err == nil {
				_, err = unix.Write(reg.FD(), make([]byte, 4096))
			}
			r.expect()
			require.NoError(t, far.Close())
			r.expect("a "+kind.String(), "a close boom")
			require.NoError(t, near.Close())
		})
	}
}

func TestReusedDescriptorGetsNoStaleEvent(t *testing.T) {
	for _, moment := range []string{"as the wait ends", "in an earlier phase"} {
		for _, heirIsReady := range []bool{false, true} {
			onEach(t, func(t *testing.T, r *rig) {
				fd, interest := r.readable(), reactor.Input
				if r.Backend() == reactor.Epoll {
					interest |= reactor.EdgeTriggered
				}
				near, far := r.pair()
				old := r.watch(fd, reactor.Input, r.probe("old"))
				handOver := sync.OnceFunc(func() {
					require.NoError(t, old.Remove())
					require.NoError(t, unix.Dup2(near, fd))
					r.watch(fd, interest, r.probe("heir"))
				})
				if heirIsReady {
					r.send(far)
				}
				if moment == "as the wait ends" {
					r.Spy(handOver, func() {})
				} else {
					r.post(handOver)
				}
				r.expect("old close")
				if heirIsReady {
					r.expect("heir input")
				} else {
					r.expect()
				}
			})
		}
	}
}

func TestSignalsReachEverySubscriberUntilItStops(t *testing.T) {
	onEach(t, func(t *testing.T, r *rig) {
		stop := r.subscribe(r.probe("a"), unix.SIGUSR1, unix.SIGUSR2)
		r.subscribe(r.probe("b"), unix.SIGUSR2)
		r.raise(unix.SIGUSR1)
		r.expect("a signal SIGUSR1")
		r.raise(unix.SIGUSR2)
		r.until(func() bool { return len(r.journal) == 2 })
		assert.ElementsMatch(t, []string{"a signal SIGUSR2", "b signal SIGUSR2"}, r.take())
		stop()
		stop()
		r.raise(unix.SIGUSR2)
		r.expect("b signal SIGUSR2")
		require.NoError(t, r.Close())
		assert.Equal(t, []string{"b close " + reactor.ErrClosed.Error()}, r.take())
	})
}
