//go:build unix

package logmsg

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRotationWhileOthersLogLosesNothing(t *testing.T) {
	file, path := tempFileSink(t, Format{})
	l, _ := loggerTo(file)
	concurrently(4, func(i int) {
		for n := range 100 {
			l.Info("record")
			if i == 0 && n%10 == 0 {
				assert.NoError(t, os.Rename(path, fmt.Sprint(path, n)))
				assert.NoError(t, l.Reopen())
			}
		}
	})
	require.NoError(t, l.Close())
	paths, err := filepath.Glob(path + "*")
	require.NoError(t, err)
	require.Len(t, paths, 11)
	var all string
	for _, p := range paths {
		require.NotEmpty(t, contents(t, p))
		all += contents(t, p)
	}
	assert.Equal(t, strings.Repeat("record\n", 400), all)
}

func TestFailedReopenKeepsTheOldFile(t *testing.T) {
	file, path := tempFileSink(t, Format{})
	l, _ := loggerTo(file)
	require.NoError(t, os.Rename(path, path+".1"))
	require.NoError(t, os.Mkdir(path, 0o700))
	assert.ErrorContains(t, l.Reopen(), path)
	l.Info("kept")
	require.NoError(t, l.Close())
	assert.Equal(t, "kept\n", contents(t, path+".1"))
}
