package leakcheck

import (
	"errors"
	"net"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/windows"
)

func TestCountFilesFollowsSocketsAndIgnoresEvents(t *testing.T) {
	count := func() int {
		n, err := CountFiles(os.Getpid())
		require.NoError(t, err)
		return n
	}
	listen := func() net.Listener {
		ln, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		return ln
	}
	require.NoError(t, listen().Close()) // Winsock opens files of its own at first
	before, ln := count(), listen()
	event, err := windows.CreateEvent(nil, 0, 0, nil)
	require.NoError(t, err)
	assert.Equal(t, before+1, count())
	require.NoError(t, errors.Join(ln.Close(), windows.CloseHandle(event)))
	assert.Equal(t, before, count())
}
