package logmsg

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestWindowsPathLeadsToTheMeantFolder(t *testing.T) {
	work, home := t.TempDir(), t.TempDir()
	t.Chdir(work)
	t.Setenv("USERPROFILE", home)
	t.Setenv("LOGS", home)
	for path, want := range map[string]string{
		`~\a`: home + `\a`, `~/b`: home + `\b`, `$HOME\c`: home + `\c`, `${LOGS}\d`: home + `\d`,
		home + `\e`: home + `\e`, `\\?\` + home + `\f`: home + `\f`, `logs\today`: work + `\logs\today`, `.\g/h`: work + `\g\h`,
	} {
		l := mustSetup(t, Settings{ToFile: true, LogPath: path}, "w")
		require.NoError(t, l.Close())
		require.NoError(t, mustFile(t, path+`\w_file.log`).close())
		files, err := os.ReadDir(want)
		require.NoError(t, err)
		assert.Len(t, files, 2, path)
	}
	_, err := Setup(Settings{ToFile: true, LogPath: `%LOGS%\x`}, "w")
	assert.ErrorContains(t, err, "write a variable as")
}
