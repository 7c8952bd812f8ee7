package proactor_test

import (
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCloseRunsThePostsBehindOneThatCallsGoexit(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		ran := 0
		for range 2 {
			require.NoError(t, r.Post(runtime.Goexit))
			require.NoError(t, r.Post(func() { ran++ }))
		}
		var closer sync.WaitGroup
		closer.Go(func() { _ = r.Close() })
		closer.Wait()
		assert.Equal(t, 2, ran)
	})
}
