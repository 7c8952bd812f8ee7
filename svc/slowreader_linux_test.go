package svc_test

import (
	"io"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// The reader is a timer on the connection's own loop, so a busy machine cannot delay
// it past the limit. It needs longer than the limit to make the socket writable, so
// only the kernel's queue shows its progress.
func TestSlowReaderPutsOffLingerAndWriteTimeoutUntilItStops(t *testing.T) {
	testenv.SkipIfShort(t, "it waits for real timeouts")
	const limit, readSize, reads = 2 * brief, 40 << 10, 12
	for name, tc := range map[string]struct {
		cfg       svc.ConnConfig
		end, want error
	}{
		"linger": {svc.ConnConfig{Linger: limit}, io.EOF, svc.ErrLinger},
		"write":  {svc.ConnConfig{WriteTimeout: limit}, nil, svc.ErrWriteTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			eachPlain(t, func(r *rig) {
				taken, lastRead := 0, time.Time{}
				h := r.watch(&probe{close: func(*svc.Conn) {
					assert.Equal(r, reads*readSize, taken, "bytes read before the close")
					assert.GreaterOrEqual(r, time.Since(lastRead), limit)
					taken = reads * readSize // ends the reader
				}})
				c, other := r.adopt(svc.ServiceConfig{Conn: tc.cfg}, h)
				wait.For(r, h.opened)
				require.NoError(r, c.Control(func(fd int) error {
					return syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, 200<<10)
				}))
				var read func()
				read = func() {
					if taken == reads*readSize {
						return
					}
					lastRead = time.Now()
					_, err := io.ReadFull(other, make([]byte, readSize))
					if taken += readSize; assert.NoError(r, err) {
						c.Loop().AfterFunc(limit/5, read)
					}
				}
				// The timer starts when the kernel has something for it to read.
				require.NoError(r, c.Post(func() error {
					assert.NoError(r, c.SendNotify(msgblock.Copy(flood[:readSize]), func(error) { c.Loop().AfterFunc(0, read) }))
					assert.NoError(r, c.Send(msgblock.Copy(flood)))
					return tc.end
				}))
				require.ErrorIs(r, h.cause(), tc.want)
			})
		})
	}
}
