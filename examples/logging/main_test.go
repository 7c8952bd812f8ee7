package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/testenv"
)

// asProgram makes the test binary act as the example.
const asProgram = "GOACE_RUN_EXAMPLE"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
		return
	}
	leakcheck.Main(m)
}

func program(t *testing.T, args ...string) (output string, status int) {
	self, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.Command(self, args...)
	cmd.Env = append(append(os.Environ(), testenv.ChildEnv()...), asProgram+"=1", "GOCOVERDIR="+t.TempDir())
	out, err := cmd.CombinedOutput()
	require.NotNil(t, cmd.ProcessState, err)
	return string(out), cmd.ProcessState.ExitCode()
}

func TestWithoutAConfiguration(t *testing.T) {
	out, status := program(t, "100%d", "a\nb")
	assert.Zero(t, status)
	assert.Regexp(t, `^\[main \| .*\] LM_INFO 100%d\n\[main \| .*\] LM_INFO a\\nb\n$`, out)
}

func TestShippedConfiguration(t *testing.T) {
	out, status := program(t, "-config", "logging.toml", "-name", "w", `"hello"`)
	assert.Zero(t, status)
	var got string
	for line := range strings.Lines(out) {
		var r struct{ Priority, File, Message string }
		require.NoError(t, json.Unmarshal([]byte(line), &r))
		got += r.Priority + " " + r.File + " " + r.Message + "\n"
	}
	assert.Regexp(t, `^TRACE main.go \(w\) calling logAll in .*\nINFO main.go "hello"\nTRACE main.go \(w\) leaving logAll\n$`, got)
}

func TestToAFile(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("app.toml", []byte("[logging]\nto_file = 1"), 0o600))
	out, status := program(t, "-config", "app.toml", "hello")
	assert.Zero(t, status)
	assert.Empty(t, out)
	paths, err := filepath.Glob("log/main_*.log")
	require.NoError(t, err)
	require.Len(t, paths, 1)
	text, err := os.ReadFile(paths[0])
	require.NoError(t, err)
	assert.Contains(t, string(text), "LM_INFO hello\n")
}

func TestBadInputNamesTheCause(t *testing.T) {
	for cause, args := range map[string][]string{
		"missing.toml":   {"-config", "missing.toml"},
		"path separator": {"-name", "../x"},
	} {
		out, status := program(t, args...)
		assert.Equal(t, 1, status)
		assert.Contains(t, out, cause)
	}
}
