//go:build unix

package logmsg

import (
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
)

func TestPathLeadsToTheMeantFolder(t *testing.T) {
	work, home := inEmptyFolders(t)
	for _, existing := range []string{"~", "$HOME", "~old", "old/$APP", `old\logs`, "$EMPTY"} {
		require.NoError(t, os.MkdirAll(existing, 0o700))
	}
	for path, want := range map[string]string{
		"~": home, "~/a": home + "/a", "$HOME/b/": home + "/b", "${HOME}/c": home + "/c",
		"~/$APP": home + "/shop", "$APP.d/x-${APP}": work + "/shop.d/x-shop",
		"a~": work + "/a~", "d/~e": work + "/d/~e", "a$APP": work + "/a$APP", "$1/$": work + "/$1/$", "$EMPTY.Bin": work + "/$EMPTY.Bin",
		"~old": work + "/~old", "old/$APP": work + "/old/$APP", `old\logs`: work + `/old\logs`, "$EMPTY": work + "/$EMPTY",
	} {
		l := mustSetup(t, Settings{ToFile: true, LogPath: path}, "w")
		require.NoError(t, l.Close())
		sink, err := File(path+"/w_file.log", Format{})
		require.NoError(t, err)
		require.NoError(t, sink.close())
		files, err := fs.Glob(os.DirFS(want), "w_*.log")
		require.NoError(t, err)
		assert.Len(t, files, 2, path)
	}
}

func TestHomeOfANamedUser(t *testing.T) {
	account, err := user.Current()
	if err != nil {
		testenv.Missing(t, err.Error())
	}
	got, err := resolvePath("~"+account.Username+"/logs", false)
	require.NoError(t, err)
	assert.Equal(t, filepath.Join(account.HomeDir, "logs"), got)
}

func TestOddFileNamesStayAsTheyAre(t *testing.T) {
	inEmptyFolders(t)
	for _, name := range []string{"~app.log", "$EMPTY", "a$APP.log", `unit\x2dname.log`} {
		sink, err := File(name, Format{})
		require.NoError(t, err)
		require.NoError(t, sink.close())
		assert.FileExists(t, name)
	}
}

func TestPathErrorsNameTheCauseAndMakeNothing(t *testing.T) {
	work, _ := inEmptyFolders(t)
	t.Setenv("HOME", "")
	for path, cause := range map[string]string{
		"~/a": "$HOME is not defined", "$HOME/a": "$HOME is not defined", "a/${HOME}": "$HOME is not defined",
		"~no-such-user/a": "find the home folder", "./~/a": "only at the start", " ~/a": "remove the space",
		"$EMPTY/a": "EMPTY is empty or not set", "a-${EMPTY}": "EMPTY is empty or not set", "$QUOTED": "not expanded again",
		"${HOME/a": "write a variable as", "${APP:-a}": "write a variable as", "$(HOME)": "write a variable as", "%APPDATA%": "write a variable as",
		`C:\logs`: "Windows", "C:/logs": "Windows", `logs\today`: "backslash", `~\logs`: "backslash",
	} {
		_, err := Setup(Settings{ToFile: true, LogPath: path}, "w")
		assert.ErrorContains(t, err, cause, path)
		_, err = File(path+"/a.log", Format{})
		assert.ErrorContains(t, err, cause, path)
	}
	for _, path := range []string{`C:\logs\a.log`, `~\a.log`, `.\a.log`} {
		_, err := File(path, Format{})
		assert.ErrorContains(t, err, "backslash", path)
	}
	made, err := os.ReadDir(work)
	require.NoError(t, err)
	assert.Empty(t, made)
}

// inEmptyFolders gives the test a new working directory and a new home folder.
func inEmptyFolders(t *testing.T) (work, home string) {
	work, home = t.TempDir(), t.TempDir()
	t.Chdir(work)
	for name, value := range map[string]string{"HOME": home, "APP": "shop", "EMPTY": "", "QUOTED": "~/logs"} {
		t.Setenv(name, value)
	}
	return work, home
}
