//go:build goaceinstall

package project

import (
	"bufio"
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/mod/module"
	"golang.org/x/mod/zip"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/wait"
)

// These tests build with an empty module cache, which is slow, hence the tag.
// They use no network: other modules come from the cache that "go mod download"
// has filled.

const version = "v0.0.1"

func TestInstallFromAModuleProxy(t *testing.T) {
	var archive bytes.Buffer
	require.NoError(t, zip.CreateFromDir(&archive, module.Version{Path: modulePath, Version: version}, checkout(t)))
	proxy := t.TempDir()
	for name, content := range map[string]string{
		"list": version + "\n", version + ".info": `{"Version":"` + version + `"}`,
		version + ".mod": read(t, "go.mod"), version + ".zip": archive.String(),
	} {
		write(t, filepath.Join(proxy, modulePath, "@v", name), content)
	}
	install(t, version, "GONOPROXY=none", "GOPROXY=file://"+proxy+","+cacheAsProxy(t))
}

func TestInstallFromGit(t *testing.T) {
	repository := checkout(t)
	isolated := []string{"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file"}
	run(t, repository, isolated, "git", "init", "-q", "-b", "main")
	run(t, repository, isolated, "git", "add", "-A")
	run(t, repository, isolated, "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-qm", "Snapshot")
	install(t, "main", append(isolated, "GONOPROXY="+modulePath, "GOPROXY="+cacheAsProxy(t),
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+repository+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+modulePath)...)
}

func checkout(t *testing.T) string {
	dir := t.TempDir()
	for _, name := range files(t, "") {
		write(t, filepath.Join(dir, name), read(t, name))
	}
	return dir
}

func cacheAsProxy(t *testing.T) string {
	return "file://" + filepath.Join(run(t, root, nil, "go", "env", "GOMODCACHE"), "cache", "download")
}

// install builds the README's program in a module of its own, installs the echo
// example, and talks to both.
func install(t *testing.T, query string, env ...string) {
	dir := t.TempDir()
	env = append(env, "GOMODCACHE="+t.TempDir(), "GOFLAGS=-modcacherw", "GOSUMDB=off", "GOWORK=off", "GOTOOLCHAIN=local", "GOBIN="+dir)
	write(t, filepath.Join(dir, "main.go"), strings.Replace(programs(t, "README.md")[0], ":27015", ":0", 1))
	run(t, dir, env, "go", "mod", "init", "user")
	run(t, dir, env, "go", "get", modulePath+"/acceptor@"+query)
	run(t, dir, env, "go", "build")
	requireEcho(t, filepath.Join(dir, "user"))

	run(t, dir, env, "go", "install", modulePath+"/examples/echo@"+query)
	requireEcho(t, filepath.Join(dir, "echo"), "-addr", "127.0.0.1:0")
}

func requireEcho(t *testing.T, program string, args ...string) {
	cmd := exec.CommandContext(wait.Context(t), program, args...)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	line, err := bufio.NewReader(out).ReadString('\n')
	require.NoError(t, err)
	addr, err := inetaddr.Parse(regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(line))
	require.NoError(t, err, line)
	enginetest.RoundTrip(t, enginetest.Dial(t, addr), "installed")
	require.NoError(t, cmd.Process.Signal(os.Interrupt))
	require.NoError(t, cmd.Wait())
}
