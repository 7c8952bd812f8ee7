// Package netns runs a test in a network namespace of its own, where it may
// listen on every interface, broadcast and join groups without touching the
// machine's network. It needs Linux, user namespaces and the program ip.
package netns

import (
	"bytes"
	"flag"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/goace/goace/internal/testutil/testenv"
)

// testVariable tells a child process which test it was started for.
const testVariable = "GOACE_NETNS_TEST"

// entered is set once this process is known to be in a fresh namespace.
var entered atomic.Bool

// Run starts the test binary again in new user and network namespaces, for the
// test t alone, and calls body there. Only the loopback interface is up, and
// processes that body starts share the namespace. t fails or skips as the child
// does; without namespaces Run calls [testenv.Missing].
//
// Whatever t and its parents do outside body happens in both processes, so make
// Run the test's only statement, after t.Parallel if that is wanted.
func Run(t *testing.T, body func(t *testing.T)) {
	t.Helper()
	if os.Getenv(testVariable) != t.Name() {
		runChild(t)
		return
	}
	interfaces, err := net.Interfaces()
	if err != nil {
		t.Fatal(err)
	}
	for _, iface := range interfaces {
		if iface.Flags&net.FlagUp != 0 {
			t.Fatalf("%s is set, but this is no fresh namespace: %s is up", testVariable, iface.Name)
		}
	}
	// Some systems grant a user namespace, but no privileges inside it.
	if out, err := exec.Command(testenv.Tool(t, "ip"), "link", "set", "lo", "up").CombinedOutput(); err != nil {
		testenv.Missing(t, "configure a network namespace: "+string(out))
	}
	entered.Store(true)
	body(t)
}

func runChild(t *testing.T) {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	child := exec.Command(self, childArguments(t)...)
	child.Env = append(append(os.Environ(), testenv.ChildEnv()...), testVariable+"="+t.Name())
	child.Stdout, child.Stderr = &out, &out
	if err := startIsolated(child); err != nil {
		testenv.Missing(t, "make user and network namespaces: "+err.Error())
	}
	err = child.Wait()
	switch report := out.String(); {
	case err != nil:
		t.Fatalf("in the namespace: %v\n%s", err, report)
	case strings.Contains(report, "--- SKIP: "+t.Name()):
		t.Skipf("in the namespace:\n%s", report)
	case !strings.Contains(report, "--- PASS: "+t.Name()+" ("):
		t.Fatalf("the test did not run in the namespace:\n%s", report)
	}
}

func childArguments(t *testing.T) []string {
	levels := strings.Split(t.Name(), "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	args := []string{"-test.v", "-test.run=" + strings.Join(levels, "/")}
	if deadline, ok := t.Deadline(); ok {
		// The child gives up first, so that its stacks are the ones shown.
		args = append(args, "-test.timeout="+(time.Until(deadline)*9/10).String())
	}
	for _, name := range []string{"test.short", "test.gocoverdir"} {
		if value := flag.Lookup(name).Value.String(); value != "" {
			args = append(args, "-"+name+"="+value)
		}
	}
	return args
}
