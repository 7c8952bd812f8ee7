package reactor_test

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/reactor"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func TestBackendSelection(t *testing.T) {
	_, err := reactor.New(reactor.Config{Backend: "kqueue"})
	assert.ErrorContains(t, err, `unknown back end "kqueue"`)

	r, err := reactor.New(reactor.Config{})
	require.NoError(t, err)
	assert.NotEqual(t, reactor.Auto, r.Backend())
	assert.Equal(t, runtime.GOOS == "linux", r.Backend() == reactor.Epoll)
	assert.NoError(t, r.Close())
}

func TestMaskString(t *testing.T) {
	for mask, want := range map[reactor.Mask]string{
		0:                              "none",
		reactor.Input | reactor.Output: "input|output",
		reactor.Exception | reactor.EdgeTriggered | 1<<20: "exception|edge-triggered|unknown",
	} {
		assert.Equal(t, want, mask.String())
	}
}
