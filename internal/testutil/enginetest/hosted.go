package enginetest

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/proactor"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

// LoopsVariable names an environment variable that has Start make its engines with
// [svc.StartOn]. With "reactor" they are on reactors, except on io_uring, and with
// "proactor" on proactors. The former are run with Run, and the latter with RunOnce.
const LoopsVariable = "GOACE_TEST_LOOPS"

// A UserLoop is a reactor or a proactor.
type UserLoop interface {
	Run(ctx context.Context) error
	RunOnce(timeout time.Duration) (int, error)
	Post(f func()) error
	Close() error
}

func start(t testing.TB, cfg svc.Config) (*svc.Engine, error) {
	kind := os.Getenv(LoopsVariable)
	switch {
	case kind == "":
		return svc.Start(cfg)
	case kind == "reactor" && (cfg.Backend == svc.Epoll || cfg.Backend == svc.Poll):
		return startOn(t, cfg, false, func() (*reactor.Reactor, error) {
			return reactor.New(reactor.Config{Backend: reactor.Backend(cfg.Backend), PostLimit: cfg.PostLimit, BusyPoll: cfg.BusyPoll, Logger: cfg.Logger})
		})
	}
	return startOn(t, cfg, kind == "proactor", func() (*proactor.Proactor, error) {
		return proactor.New(proactor.Config{Backend: cfg.Backend, Ring: cfg.Ring, PostLimit: cfg.PostLimit, BusyPoll: cfg.BusyPoll, Logger: cfg.Logger})
	})
}

// startOn closes the loops as soon as the engine has stopped, so that tests of what an
// engine leaves behind hold unchanged.
func startOn[L interface {
	*reactor.Reactor | *proactor.Proactor
	UserLoop
}](t testing.TB, cfg svc.Config, byRounds bool, newLoop func() (L, error)) (*svc.Engine, error) {
	loops := make([]L, cfg.Loops)
	for i := range loops {
		var err error
		if loops[i], err = newLoop(); err != nil {
			return nil, err
		}
		t.Cleanup(func() { _ = loops[i].Close() })
	}
	engine, err := svc.StartOn(svc.Config{
		HandshakeLimit: cfg.HandshakeLimit, StallThreshold: cfg.StallThreshold, MemoryBudget: cfg.MemoryBudget, Logger: cfg.Logger,
	}, loops...)
	if err != nil {
		return nil, err
	}
	// Every goroutine starts here, as a test may count them as soon as it has the engine.
	running, stop := context.WithCancel(context.Background())
	go func() {
		defer stop()
		<-engine.Done()
	}()
	for _, l := range loops {
		ended := make(chan struct{})
		go func() {
			defer close(ended)
			defer func() { _ = l.Close() }() // also after runtime.Goexit
			assert.NoError(t, runUntilDone(running, l, engine, byRounds))
		}()
		t.Cleanup(func() { wait.For(t, ended) })
	}
	return engine, nil
}

func runUntilDone(ctx context.Context, l UserLoop, engine *svc.Engine, byRounds bool) error {
	if !byRounds {
		if err := l.Run(ctx); ctx.Err() == nil {
			return err
		}
		return nil
	}
	for {
		select {
		case <-engine.Done():
			return nil
		default:
		}
		if _, err := l.RunOnce(-1); err != nil {
			return err
		}
	}
}
