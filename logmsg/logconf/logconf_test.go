package logconf

import (
	"encoding/binary"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/logmsg"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

const sample = `[server]
trace = "not ours"

[logging]
to_file       = 1     # é
json_format   = true
pretty_format = 0
trace         = false
log_path      = 'C:\été\😀'
`

func readString(text string) (logmsg.Settings, error) {
	return Read(strings.NewReader(text), "app.toml")
}

func encoded(t *testing.T, order binary.ByteOrder, units any) string {
	data, err := binary.Append(nil, order, units)
	require.NoError(t, err)
	return string(data)
}

func TestSameResultHoweverTheFileIsSaved(t *testing.T) {
	crlf := strings.ReplaceAll(sample, "\n", "\r\n")
	files := []string{
		sample, crlf, "\ufeff" + crlf, strings.ReplaceAll(sample, "\n", "\r"), strings.TrimSpace(sample),
		strings.NewReplacer("logging", "Logging", "to_file", "TO_FILE", "log_path", "Log_Path").Replace(sample),
		sample + "#" + strings.Repeat("x", MaxSize-len(sample)-1),
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, text := range []string{crlf, "\ufeff" + crlf} {
			files = append(files, encoded(t, order, utf16.Encode([]rune(text))), encoded(t, order, []rune(text)))
		}
	}
	for i, text := range files {
		got, err := readString(text)
		require.NoError(t, err, i)
		assert.Equal(t, logmsg.Settings{ToFile: true, JSON: true, LogPath: `C:\été\😀`}, got, i)
	}
}

func TestEachKeySetsItsOwnField(t *testing.T) {
	for line, want := range map[string]logmsg.Settings{
		"":                {LogPath: "log"},
		"to_file=1":       {LogPath: "log", ToFile: true},
		"json_format=1":   {LogPath: "log", JSON: true},
		"pretty_format=1": {LogPath: "log", Pretty: true},
		"trace=1":         {LogPath: "log", Trace: true},
		"max_size_kb=0":   {LogPath: "log"},
		"Max_Size_KB=3":   {LogPath: "log", Rotation: logmsg.Rotation{MaxSize: 3072}},
		"old_files=1000":  {LogPath: "log", Rotation: logmsg.Rotation{OldFiles: 1000}},
	} {
		got, err := readString("[logging]\n" + line)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}

func TestCodePageDoesNotMatterOutsideTheSettings(t *testing.T) {
	got, err := readString("# Caf\xe9\ntitle = \"Zo\xeb\"\n[logging]\ntrace = 1 # \x97\x5c\n")
	require.NoError(t, err)
	assert.True(t, got.Trace)
}

var badFiles = []struct{ text, cause string }{
	{"", "no [logging] table"},
	{"[loging]\ntrace = 1", "no [logging] table"},
	{"[[logging]]", "single table"},
	{"[logging]\n[LOGGING]", "same table"},
	{"[logging]\ntofile = 1", `"tofile": unknown key`},
	{"[logging.sub]", `"sub": unknown key`},
	{"[logging]\ntrace = 1\nTrace = 0", `also set as "Trace"`},
	{"[logging]\ntrace = 1\ntrace = 0", "line 3"},
	{"[logging]\ntrace = -1", "not -1"},
	{"[logging]\ntrace = '1'", `not the string "1"`},
	{"[logging]\ntrace = 1.0", "not the float 1"},
	{"[logging]\ntrace = [1]", "not an array"},
	{"[logging]\ntrace = {}", "not a table"},
	{"[logging]\ntrace = yes", "line 2"},
	{"[logging]\ntrace =\u00a01", "no-break space"},
	{"[logging]\nmax_size_kb = -1", `"max_size_kb": want at least 0, not -1`},
	{"[logging]\nmax_size_kb = 9007199254740992", `"max_size_kb": want at most`},
	{"[logging]\nmax_size_kb = '10MB'", `"max_size_kb": want a whole number`},
	{"[logging]\nmax_size_kb = 1.5", `"max_size_kb": want a whole number`},
	{"[logging]\nmax_size_kb = 10 MB", "set max_size_kb once, in digits alone"},
	{"[logging]\nold_files = 1,000", "set old_files once, in digits alone"},
	{"[logging]\nold_files = 0", `"old_files": want at least 1, not 0`},
	{"[logging]\nold_files = 1001", `"old_files": want at most 1000`},
	{"[logging]\nold_files = true", `"old_files": want a whole number`},
	{"[logging]\nlog_path = 1", "folder's name"},
	{"[logging]\nlog_path = ''", "folder's name"},
	{"[logging]\n" + `log_path = "C:\logs"`, "single quotes"},
	{"[logging]\n" + `log_path = "C:\Users"`, "single quotes"},
	{"[logging]\n" + `log_path = "C:\temp\new"`, "single quotes"},
	{"[logging]\nlog_path = '\xe9t\xe9'", "line 2, \"log_path = '\\xe9t\\xe9'\", is not UTF-8"},
	{"# \xe9\n[logging]\nlog_path = '\xc3\xa9'", "depends on the encoding"},
	{"\xff\xfe#\x00\n\x00a", "line 2 is not valid UTF-16"},
	{"\xff\xfe#\x00\x00\xd8a\x00", "line 1 is not valid UTF-16"},
	{"\na = " + strings.Repeat("[", 1000), "line 2 is nested"},
	{strings.Repeat("a.", 1000) + "a = 1", "nested"},
	{`b = """a""""` + "\na = " + strings.Repeat("{a.a.a.a = ", 20), "line 2 is nested"},
}

func TestErrorsNameTheFileAndTheCause(t *testing.T) {
	for _, bad := range badFiles {
		got, err := readString(bad.text)
		assert.ErrorContains(t, err, "app.toml")
		assert.ErrorContains(t, err, bad.cause)
		assert.Zero(t, got)
	}
}

func TestBracketsAndDotsThatAreNotNesting(t *testing.T) {
	noise := strings.Repeat("[{.", 100)
	text := strings.ReplaceAll(`# N "
a = "\"N"
b = ['N\', "", 'N']
c = """N"
N""""
d = '''N'
N'''
`, "N", noise) + "e = [" + strings.Repeat("[1.5, {x.y = 2.5}], 0.5,", 100) + "]\n[logging]"
	_, err := readString(text)
	assert.NoError(t, err)
}

func TestLoad(t *testing.T) {
	path := filepath.Join(t.TempDir(), "app.toml")
	_, err := Load(path)
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.ErrorContains(t, err, path)

	require.NoError(t, os.WriteFile(path, []byte(sample), 0o600))
	got, err := Load(path)
	require.NoError(t, err)
	assert.True(t, got.ToFile)

	require.NoError(t, os.Truncate(path, MaxSize+1))
	_, err = Load(path)
	assert.ErrorContains(t, err, path+": the file is larger than 1 MiB")
}

func FuzzRead(f *testing.F) {
	f.Add(sample)
	for _, bad := range badFiles {
		f.Add(bad.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := readString(text); err != nil {
			require.ErrorContains(t, err, "app.toml")
		} else {
			require.NotEmpty(t, got.LogPath)
		}
	})
}
