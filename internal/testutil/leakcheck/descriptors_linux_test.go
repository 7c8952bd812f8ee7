package leakcheck

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestOnlyTheRuntimesPollerIsIgnored(t *testing.T) {
	before := Descriptors()
	assert.NoError(t, newDescriptors(before))

	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	require.NoError(t, err)
	assert.Len(t, Descriptors(), len(before)+1)
	assert.ErrorContains(t, newDescriptors(before), "eventpoll")

	require.NoError(t, unix.Close(fd))
	assert.Equal(t, before, Descriptors())
}
