package logmsg

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func mustFile(t *testing.T, path string) Sink {
	sink, err := File(path, Format{})
	require.NoError(t, err)
	return sink
}

func TestFileThatEndsInTheMiddleOfALine(t *testing.T) {
	for before, want := range map[string]string{"": "a\na\n", "whole\n": "whole\na\na\n", "cu": "cu\na\na\n"} {
		path := filepath.Join(t.TempDir(), "a.log")
		require.NoError(t, os.WriteFile(path, []byte(before), 0o600))
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		require.NoError(t, err)
		l, _ := loggerTo(Writer(file, Format{}), Background(mustFile(t, path), 0))
		l.Info("a")
		require.NoError(t, errors.Join(l.Close(), file.Close()))
		assert.Equal(t, want, contents(t, path), "opened")

		l, _ = loggerTo(mustFile(t, path))
		if !cannotRenameOpenFile { // nor remove it
			require.NoError(t, os.Remove(path))
		}
		require.NoError(t, os.WriteFile(path, []byte(before), 0o600))
		require.NoError(t, l.Reopen())
		l.Info("a")
		l.Info("a")
		require.NoError(t, l.Close())
		assert.Equal(t, want, contents(t, path), "reopened")
	}
}
