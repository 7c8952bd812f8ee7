package main

import (
	"io"
	"net"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/wait"
)

// awaitDelivery waits until the proxy's kernel has all that was written to conn.
func awaitDelivery(t *testing.T, conn *net.TCPConn) {
	wait.Until(t, func() bool { return undelivered(t, conn) == 0 })
}

func undelivered(t *testing.T, conn *net.TCPConn) int64 {
	var n uint32
	raw, err := conn.SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { n, err = unix.IoctlGetUint32(int(fd), unix.SIOCOUTQ) }))
	require.NoError(t, err)
	return int64(n)
}

func TestResetArrivesAsAResetBehindTheBytes(t *testing.T) {
	eachRig(t, exampletest.Self(t), func(t *testing.T, r rig) {
		for _, size := range []int64{0, 5, 512 << 10} {
			r.eitherWay(func(from, to *net.TCPConn) {
				_, err := io.Copy(from, exampletest.Noise(size))
				require.NoError(t, err)
				awaitDelivery(t, from)
				exampletest.Reset(t, from)
				r.connect()
				n, err := exampletest.ReadNoise(to)
				assert.ErrorIs(t, err, syscall.ECONNRESET)
				assert.Equal(t, size, n)
			})
		}
	})
}

func TestResetOfAPausedSideLosesNothingThatHadArrived(t *testing.T) {
	for name, answer := range map[string]string{"silent sink": "", "sink that writes": "x"} {
		t.Run(name, func(t *testing.T) {
			eachRig(t, exampletest.Self(t), func(t *testing.T, r rig) {
				r.eitherWay(func(from, to *net.TCPConn) {
					written, _ := exampletest.Stall(t, from, exampletest.Noise(1<<30))
					arrived := written - undelivered(t, from)
					exampletest.Reset(t, from)
					_, err := io.WriteString(to, answer)
					require.NoError(t, err)
					r.AssertIdle()
					n, err := exampletest.ReadNoise(to)
					assert.ErrorIs(t, err, syscall.ECONNRESET)
					assert.GreaterOrEqual(t, n, arrived)
				})
			})
		})
	}
}
