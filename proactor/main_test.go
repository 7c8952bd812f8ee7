package proactor_test

import (
	"fmt"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgqueue"
	"github.com/goace/goace/proactor"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func TestAutoChoosesABackend(t *testing.T) {
	p, err := proactor.New(proactor.Config{})
	require.NoError(t, err)
	assert.NotEqual(t, proactor.Auto, p.Backend())
	assert.Equal(t, p.Backend() == proactor.URing, p.Fallback() == nil)
	assert.NoError(t, p.Close())
}

func TestBadConfigNamesItsFault(t *testing.T) {
	for want, cfg := range map[string]proactor.Config{
		`unknown back end "iocp"`: {Backend: "iocp"},
		"negative limit":          {OpLimit: -1},
		"not 3":                   {Ring: proactor.RingConfig{Entries: 3}},
		"not 65536":               {Ring: proactor.RingConfig{Buffers: 1 << 16}},
		"buffer size -1":          {Ring: proactor.RingConfig{BufferSize: -1}},
	} {
		_, err := proactor.New(cfg)
		assert.ErrorContains(t, err, want)
		_, err = proactor.NewGroup(2, cfg)
		assert.ErrorContains(t, err, want)
	}
	_, err := proactor.NewGroup(-1, proactor.Config{})
	assert.ErrorContains(t, err, "negative")
}

func TestBackendTextRoundTrips(t *testing.T) {
	for _, want := range []proactor.Backend{proactor.Auto, proactor.URing, proactor.Epoll, proactor.Poll} {
		text, err := want.MarshalText()
		require.NoError(t, err)
		got := proactor.Backend("other")
		require.NoError(t, got.UnmarshalText(text))
		assert.Equal(t, want, got)
	}
}

func TestClosedErrorsMatchNetErrClosedButNotEachOther(t *testing.T) {
	for err, other := range map[error]error{
		proactor.ErrClosed:       proactor.ErrHandleClosed,
		proactor.ErrHandleClosed: proactor.ErrClosed,
	} {
		wrapped := fmt.Errorf("operation: %w", err)
		assert.ErrorIs(t, wrapped, err)
		assert.ErrorIs(t, wrapped, net.ErrClosed)
		assert.NotErrorIs(t, wrapped, other)
		assert.NotErrorIs(t, wrapped, msgqueue.ErrClosed)
	}
}
