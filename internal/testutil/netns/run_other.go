//go:build !windows

package netns

import (
	"bytes"
	"flag"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/goace/goace/internal/testutil/testenv"
)

// testVariable tells a child process which test it was started for.
const testVariable = "GOACE_NETNS_TEST"

func run(t *testing.T, body func(t *testing.T)) {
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

func makeLAN(t *testing.T) {
	t.Helper()
	Veth(t,
		End{Name: "a0", Addrs: []string{"192.0.2.1/24", "2001:db8:a::1/64", "fe80::a0/64"}},
		End{Name: "a1", Addrs: []string{"192.0.2.2/24", "2001:db8:a::2/64", "fe80::a1/64"}})
	Veth(t,
		End{Name: "b0", Addrs: []string{"198.51.100.1/24", "2001:db8:b::1/64", "fe80::b0/64"}},
		End{Name: "b1", Addrs: []string{"198.51.100.2/24", "2001:db8:b::2/64", "fe80::b1/64"}})
	IP(t, "route add 224.0.0.0/4 dev a0", "route add multicast ff00::/8 dev a0 table local metric 1")
}
