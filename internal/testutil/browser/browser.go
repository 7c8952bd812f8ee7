// Package browser drives a headless Chromium, through the DevTools protocol on a pipe.
package browser

import (
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
)

// A Page is the one tab of a browser. Its methods fail the test that started it, so call
// them on that test's goroutine. None waits longer than [wait.Limit].
type Page struct{ tools *devTools }

// Open starts Chromium, which lasts as long as the test, and waits until it has loaded url.
// flags are added to its command line, as "--ignore-certificate-errors" may be.
//
// A browser contacts other machines unasked, so Open must be called in netns.Run. It fails
// the test if any interface but loopback is up. Without Chromium it calls [testenv.Missing].
func Open(t testing.TB, url string, flags ...string) *Page {
	t.Helper()
	path := testenv.Tool(t, "chromium")
	requireOnlyLoopback(t)
	p := &Page{start(t, path, flags)}
	var target struct{ TargetID string }
	p.tools.call("Target.createTarget", params{"url": "about:blank"}, &target)
	var attached struct{ SessionID string }
	p.tools.call("Target.attachToTarget", params{"targetId": target.TargetID, "flatten": true}, &attached)
	p.tools.session = attached.SessionID

	var navigation struct{ ErrorText string }
	p.tools.call("Page.navigate", params{"url": url}, &navigation)
	require.Empty(t, navigation.ErrorText, "open %s", url)
	p.Await(`document.readyState === "complete"`)
	return p
}

// Eval runs JavaScript in the page, and awaits its value if that is a promise. Unless result
// is nil, it stores the value there as [json.Unmarshal] does. An exception fails the test.
func (p *Page) Eval(script string, result any) {
	t := p.tools.t
	t.Helper()
	var reply struct {
		Result           struct{ Value json.RawMessage }
		ExceptionDetails json.RawMessage
	}
	p.tools.call("Runtime.evaluate", params{"expression": script, "awaitPromise": true, "returnByValue": true}, &reply)
	require.Empty(t, string(reply.ExceptionDetails), "the script threw an exception")
	if result != nil {
		require.NoError(t, json.Unmarshal(reply.Result.Value, result), "the script's value")
	}
}

// Await waits until a JavaScript expression is true.
func (p *Page) Await(condition string) {
	p.tools.t.Helper()
	p.Eval(`(async () => { while (!(`+condition+`)) await new Promise(r => setTimeout(r, 5)) })()`, nil)
}

func requireOnlyLoopback(t testing.TB) {
	t.Helper()
	interfaces, err := net.Interfaces()
	require.NoError(t, err)
	for _, i := range interfaces {
		if i.Flags&net.FlagUp != 0 && i.Flags&net.FlagLoopback == 0 {
			t.Fatalf("a browser must run in netns.Run, but the interface %s is up", i.Name)
		}
	}
}

func start(t testing.TB, path string, flags []string) *devTools {
	t.Helper()
	home := t.TempDir()
	// The namespace's user is root, for whom Chromium has no sandbox.
	cmd := exec.Command(path, append([]string{
		"--headless", "--remote-debugging-pipe", "--no-sandbox", "--no-zygote", "--no-first-run",
		"--disable-gpu", "--disable-dev-shm-usage", "--disable-background-networking", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE ::1, EXCLUDE localhost",
		"--user-data-dir=" + home,
	}, flags...)...)
	cmd.Env = append(os.Environ(), "HOME="+home, "XDG_CONFIG_HOME="+home, "XDG_CACHE_HOME="+home)
	// Wait then covers the child processes too, since they inherit this output.
	cmd.Stderr, cmd.WaitDelay = t.Output(), wait.Limit

	theirInput, commands, err := os.Pipe()
	require.NoError(t, err)
	replies, theirOutput, err := os.Pipe()
	require.NoError(t, err)
	cmd.ExtraFiles = []*os.File{theirInput, theirOutput}
	err = cmd.Start()
	_, _ = theirInput.Close(), theirOutput.Close()
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = commands.Close() // which makes Chromium exit
		kill := time.AfterFunc(10*time.Second, func() { _ = cmd.Process.Kill() })
		_ = cmd.Wait()
		kill.Stop()
		_ = replies.Close()
	})
	return newDevTools(t, commands, replies)
}
