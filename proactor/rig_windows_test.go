package proactor_test

import (
	"errors"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/windows"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

// streams is empty, as only sockets can be polled.
var streams map[string]func(*rig) (out, in *proactor.Handle)

// pair returns the ends of a TCP connection whose buffers are small.
func (r *rig) pair() (a, b *proactor.Handle) {
	a, peer := r.tcp()
	b = r.adopt(peer)
	for _, h := range []*proactor.Handle{a, b} {
		for _, buffer := range []int{syscall.SO_SNDBUF, syscall.SO_RCVBUF} {
			require.NoError(r.t, testenv.SetOption(h.FD(), syscall.SOL_SOCKET, buffer, 64<<10))
		}
	}
	return a, b
}

func (r *rig) pipe() (out, in *proactor.Handle) {
	a, b, err := os.Pipe()
	require.NoError(r.t, err)
	return r.adopt(a), r.adopt(b)
}

func (r *rig) pipeOrPair() (out, in *proactor.Handle) { return r.pair() }

func assertNotInherited(t *testing.T, fd int) {
	t.Helper()
	inherited, err := testenv.Inheritable(fd)
	require.NoError(t, err)
	assert.False(t, inherited)
}

// fill writes until h stays full, as TCP makes room again while the peer's buffer fills.
func (r *rig) fill(h *proactor.Handle) (n int64) {
	for {
		n += r.do(h.WriteSome, msgblock.Wrap(noise(plenty))).wait().Moved
		c := r.call()
		if c.started(h.WaitWritable(c.within(500*time.Millisecond))).wait().Err != nil {
			return n
		}
	}
}

// makeSparse keeps NTFS from filling a hole in the file with zeros.
func makeSparse(file *os.File) {
	_ = windows.DeviceIoControl(windows.Handle(file.Fd()), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, new(uint32), nil) // it only saves space
}

var errReceiveFromPipe = errors.ErrUnsupported
