package svc_test

import (
	"io"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/reactor"
	"github.com/goace/goace/svc"
)

func TestQuietConnectionTimesOutAndNotEarly(t *testing.T) {
	each(t, func(r *rig) {
		for want, cfg := range map[error]svc.ConnConfig{
			svc.ErrIdleTimeout: {IdleTimeout: brief, ReadTimeout: never, WriteTimeout: time.Millisecond},
			svc.ErrReadTimeout: {ReadTimeout: brief, IdleTimeout: never},
		} {
			h, start := new(probe), time.Now()
			_, p := r.connect(cfg, h)
			p.ExpectLast("")
			require.ErrorIs(r, h.cause(), want)
			require.ErrorIs(r, want, os.ErrDeadlineExceeded)
			assert.GreaterOrEqual(r, time.Since(start), brief)
		}
	})
}

func TestInputPutsATimeoutOff(t *testing.T) {
	each(t, func(r *rig) {
		for _, cfg := range []svc.ConnConfig{{IdleTimeout: brief}, {ReadTimeout: brief}} {
			h := new(probe)
			h.timeout = func(_ *svc.Conn, cause error) error {
				if len(h.inputs) == 0 {
					return nil
				}
				return cause
			}
			_, p := r.connect(cfg, h)
			sent := <-time.After(brief / 2)
			p.Send("x")
			require.ErrorIs(r, h.cause(), os.ErrDeadlineExceeded)
			assert.GreaterOrEqual(r, time.Since(sent), brief)
		}
	})
}

func TestForgivenTimeoutStartsAfresh(t *testing.T) {
	each(t, func(r *rig) {
		const limit = 5 * time.Millisecond
		pings, start := 0, time.Now()
		_, p := r.connect(svc.ConnConfig{ReadTimeout: limit}, &probe{timeout: func(c *svc.Conn, _ error) error {
			if pings++; pings > 3 {
				return nil
			}
			return c.Send(msgblock.CopyString("ping "))
		}})
		p.Expect("ping ping ping ")
		assert.GreaterOrEqual(r, time.Since(start), 3*limit)
	})
}

func TestReadTimeoutSparesAPausedConnection(t *testing.T) {
	each(t, func(r *rig) {
		h := &probe{open: func(c *svc.Conn) error {
			c.Pause()
			return nil
		}}
		c, _ := r.connect(svc.ConnConfig{ReadTimeout: brief}, h)
		resumed := <-time.After(2 * brief)
		c.Resume()
		require.ErrorIs(r, h.cause(), svc.ErrReadTimeout)
		assert.GreaterOrEqual(r, time.Since(resumed), brief)
	})
}

func TestWriteTimeoutDropsStalledOutput(t *testing.T) {
	each(t, func(r *rig) {
		for _, h := range []*probe{{}, {timeout: func(*svc.Conn, error) error { return io.EOF }}} {
			c, p := r.connect(svc.ConnConfig{WriteTimeout: brief, Linger: never}, h)
			r.congest(c)
			cause := h.cause()
			require.ErrorIs(r, cause, svc.ErrWriteTimeout)
			require.ErrorIs(r, cause, svc.ErrUnsent)
			p.ExpectReset()
		}
	})
}

func TestFirstReadTimesOutWithoutAHandler(t *testing.T) {
	eachPlain(t, func(r *rig) {
		for _, prepare := range []func(*svc.Conn) error{keepOpen, (*svc.Conn).CloseWrite} {
			h, closed := r.watch(new(probe)), make(chan error, 1)
			c, _ := r.adopt(svc.ServiceConfig{
				FirstRead: true, Conn: svc.ConnConfig{OpenTimeout: brief}, Closed: func(_ *svc.Conn, err error) { closed <- err },
			}, h)
			require.NoError(r, prepare(c))
			require.ErrorIs(r, wait.For(r, closed), svc.ErrOpenTimeout)
			assert.Empty(r, h.opened)
			assert.Empty(r, h.closed)
		}
	})
}

func TestTimersRepeatCancelAndEndWithTheConnection(t *testing.T) {
	eachPlain(t, func(r *rig) {
		h, ticks := new(probe), 0
		c, _ := r.connect(svc.ConnConfig{}, h)
		cancelled, err := c.Schedule(never, 0, func() error { return io.EOF })
		require.NoError(r, err)
		assert.True(r, cancelled.Cancel())
		pending, err := c.Schedule(never, 0, func() error { return io.EOF })
		require.NoError(r, err)
		_, err = c.Schedule(0, time.Millisecond, func() error {
			defer h.enter()()
			if ticks++; ticks < 3 {
				return nil
			}
			return errHandler
		})
		require.NoError(r, err)
		require.ErrorIs(r, h.cause(), errHandler)
		assert.Equal(r, 3, ticks)
		assert.False(r, pending.Cancel(), "the timer outlived its connection")
	})
}

func TestPostIsBoundedAndDroppedOnceClosing(t *testing.T) {
	eachPlainWith(t, svc.Config{PostLimit: 8}, func(r *rig) {
		ran := 0
		h := &probe{open: func(c *svc.Conn) (err error) {
			for range 9 {
				err = c.Post(func() error {
					ran++
					return io.EOF
				})
			}
			assert.ErrorIs(r, err, reactor.ErrPostLimit)
			return nil
		}}
		r.adopt(svc.ServiceConfig{}, r.watch(h))
		require.NoError(r, h.cause())
		assert.Equal(r, 1, ran)
	})
}
