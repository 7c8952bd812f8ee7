package proactor_test

import (
	"runtime"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestForgottenProactorKeepsWhatTheKernelUses(t *testing.T) {
	p, err := proactor.New(proactor.Config{Backend: proactor.URing})
	if err != nil {
		testenv.Missing(t, err.Error())
	}
	forgotten := weak.Make(p)
	h, _ := (&rig{Proactor: p, t: t}).pair()
	_, err = h.Read(msgblock.New(1), proactor.Request{})
	require.NoError(t, err)
	_, err = p.RunOnce(0)
	require.NoError(t, err)
	for range 3 {
		runtime.GC()
	}
	require.NotNil(t, forgotten.Value())
	assert.NoError(t, forgotten.Value().Close())
}
