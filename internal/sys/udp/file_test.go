//go:build linux || windows

package udp_test

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/udp"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/wait"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func TestFileWaitsUntilInputADeadlineOrClose(t *testing.T) {
	s, err := udp.Open(inetaddr.MustParse("127.0.0.1:0"), inetaddr.Addr{}, udp.Options{})
	require.NoError(t, err)
	file := udp.NewFile(s.FD())
	raw, err := file.SyscallConn()
	require.NoError(t, err)
	read := func() <-chan error {
		tried, result := make(chan bool, 100), make(chan error, 1)
		go func() {
			result <- raw.Read(func(uintptr) bool { tried <- true; return s.Read(1) == nil })
		}()
		wait.For(t, tried)
		return result
	}

	waiting := read()
	require.NoError(t, raw.Write(func(fd uintptr) bool { return udp.Ready(fd, true) }))
	batch := udp.NewBatch()
	batch.Add([]byte("wake"), &udp.Route{Peer: s.Local()})
	_, err = s.Send(batch)
	require.NoError(t, err)
	require.NoError(t, wait.For(t, waiting))
	s.Skip()

	waiting = read()
	require.NoError(t, file.SetReadDeadline(time.Now().Add(time.Millisecond)))
	require.ErrorIs(t, wait.For(t, waiting), os.ErrDeadlineExceeded)
	require.NoError(t, file.SetDeadline(time.Time{}))

	waiting = read()
	require.NoError(t, file.Close())
	require.Error(t, wait.For(t, waiting))
	assert.Error(t, raw.Control(func(uintptr) { t.Error("the socket is closed") }))
}
