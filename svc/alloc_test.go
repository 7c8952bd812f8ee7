//go:build unix && !race && !goacedebug

package svc_test

import (
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/enginetest"
	"github.com/goace/goace/svc"
)

// Instrumented builds do not reuse blocks.
func TestEchoAllocatesNothingInTheSteadyState(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		r := &rig{T: t, engine: engine}
		for _, cfg := range []svc.ConnConfig{{}, {IdleTimeout: never}} {
			p := r.dial(r.listen(acceptor.Config{Conn: cfg}, enginetest.Echo{}))
			message := make([]byte, 512)
			allocations := testing.AllocsPerRun(200, func() {
				_, err := p.tcp.Write(message)
				if err == nil {
					_, err = io.ReadFull(p.tcp, message)
				}
				require.NoError(t, err)
			})
			assert.Zero(t, allocations)
		}
	})
}
