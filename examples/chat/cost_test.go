//go:build (linux || windows) && !race && !goacedebug

package main

import (
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/monitor"
	"github.com/goace/goace/svc"
)

func TestMessageAllocatesNothing(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		addr, err := listen(engine, enginetest.Loopback, acceptor.Config{}, "", new(monitor.Handler))
		require.NoError(t, err)
		conn, _, _ := site{t: t, addr: addr}.upgrade("/ws/room")
		// A binary frame of 512 bytes, whose mask is zero.
		frame, echo := append([]byte{0x82, 0xfe, 2, 0}, make([]byte, 4+512)...), make([]byte, 4+512)
		assert.Zero(t, testing.AllocsPerRun(1000, func() {
			if _, err = conn.Write(frame); err == nil {
				_, err = io.ReadFull(conn, echo)
			}
			require.NoError(t, err)
		}))
	})
}
