package svc_test

import (
	"context"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/logmsg"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/task"
)

func TestOneTargetMatchesEveryErrorForClosed(t *testing.T) {
	distinct := []error{svc.ErrStopped, reactor.ErrClosed, proactor.ErrHandleClosed, task.ErrClosed, msgqueue.ErrClosed, logmsg.ErrClosed}
	for _, err := range append(distinct, svc.ErrClosed, dgram.ErrClosed, proactor.ErrClosed) {
		assert.ErrorIs(t, err, net.ErrClosed)
	}
	for i, err := range distinct {
		for j, target := range distinct {
			if i != j {
				assert.NotErrorIs(t, err, target)
			}
		}
	}
}

func TestWorkersWaitReturnsOnceTheyHaveStopped(t *testing.T) {
	workers := svc.NewWorkers(2, func(context.Context, *svc.Conn, *msgblock.Block) error { return nil })
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, workers.Wait(ended), context.Canceled)
	workers.Close()
	require.NoError(t, workers.Wait(wait.Context(t)))
}
