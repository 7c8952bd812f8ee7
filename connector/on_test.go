package connector_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestOnPutsEveryConnectionOnItsLoop(t *testing.T) {
	enginetest.EachWith(t, svc.Config{Loops: 3}, func(t *testing.T, engine *svc.Engine) {
		addr, c := echoServer(t, engine, acceptor.Config{}), newConnector(t, engine, connector.Config{})
		for _, loop := range engine.Loops() {
			on, loops := c.On(loop), make(chan *svc.Loop, 1)
			newHandler := func() svc.Handler {
				h := newRecorder()
				h.open = func(conn *svc.Conn) error { loops <- conn.Loop(); return nil }
				return h
			}
			_, err := on.Connect(wait.Context(t), "tcp", addr.String(), newHandler())
			require.NoError(t, err)
			require.Same(t, loop, wait.For(t, loops))
			_, err = on.Adopt(wait.Context(t), enginetest.Dial(t, addr), newHandler())
			require.NoError(t, err)
			require.Same(t, loop, wait.For(t, loops))

			ctx, cancel := context.WithCancel(wait.Context(t))
			done := make(chan error, 1)
			on.BeginMaintain(ctx, "tcp", addr.String(), newHandler, connector.Backoff{}, func(err error) { done <- err })
			assert.Same(t, loop, wait.For(t, loops))
			cancel()
			require.ErrorIs(t, wait.For(t, done), context.Canceled)
		}
	})
}

func TestOnReportsFailuresOnItsLoop(t *testing.T) {
	enginetest.EachWith(t, svc.Config{Loops: 3}, func(t *testing.T, engine *svc.Engine) {
		loop, others := engine.Loops()[2], engine.Loops()[:2]
		held, release := make(chan struct{}, len(others)), make(chan struct{})
		defer close(release)
		for _, other := range others {
			require.NoError(t, other.Post(func() { held <- struct{}{}; <-release }))
			wait.For(t, held)
		}
		on, refused, failures := newConnector(t, engine, connector.Config{}).On(loop), refusedAddr(t), make(chan error, 1)
		for range 3 {
			on.Begin(wait.Context(t), "tcp", refused, svc.BaseHandler{}, func(_ *svc.Conn, err error) { failures <- err })
			require.ErrorContains(t, wait.For(t, failures), "refused")
			on.BeginMaintain(wait.Context(t), "tcp", refused, nil, connector.Backoff{}, func(err error) { failures <- err })
			require.ErrorContains(t, wait.For(t, failures), "nil handler")
		}
	})
}

func TestOnALoopOfAnotherEngineSaysSo(t *testing.T) {
	engine, other := enginetest.Start(t, svc.Config{}), enginetest.Start(t, svc.Config{})
	addr, c := echoServer(t, engine, acceptor.Config{}).String(), newConnector(t, engine, connector.Config{})
	on := c.On(other.Loops()[0])
	_, err := on.Connect(wait.Context(t), "tcp", addr, svc.BaseHandler{})
	require.ErrorContains(t, err, "another engine")
	require.ErrorContains(t, on.Maintain(wait.Context(t), "tcp", addr, enginetest.NewEcho, connector.Backoff{}), "another engine")
	for _, usable := range []*connector.Connector{c, on.On(nil)} {
		_, err = usable.Connect(wait.Context(t), "tcp", addr, svc.BaseHandler{})
		require.NoError(t, err)
	}
}
