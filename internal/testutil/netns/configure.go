package netns

import (
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/goace/goace/internal/testutil/testenv"
)

// IP runs each of commands, such as "route add default dev a0", through ip(8).
// Like all that changes the network here, it fails the test outside [Run].
func IP(t testing.TB, commands ...string) {
	t.Helper()
	batch(t, "ip", commands)
}

// TC is [IP] for tc(8).
func TC(t testing.TB, commands ...string) {
	t.Helper()
	batch(t, "tc", commands)
}

func batch(t testing.TB, tool string, commands []string) {
	t.Helper()
	requireEntered(t)
	cmd := exec.Command(testenv.Tool(t, tool), "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	out, err := cmd.CombinedOutput()
	if err != nil {
		// The usual cause is a kernel built without the device or discipline.
		if text := string(out); strings.Contains(text, "Unknown device type") || strings.Contains(text, "kind is unknown") {
			testenv.Missing(t, text)
		}
		t.Fatalf("%s %q: %v\n%s", tool, commands, err, out)
	}
}

// Sysctl sets one of the namespace's parameters, named by its path below
// /proc/sys/net, such as "ipv4/igmp_max_memberships".
func Sysctl(t testing.TB, name, value string) {
	t.Helper()
	requireEntered(t)
	if err := os.WriteFile("/proc/sys/net/"+name, []byte(value), 0); err != nil {
		testenv.Missing(t, err.Error())
	}
}

// An End describes one interface of a pair.
type End struct {
	Name  string
	Addrs []string // with prefix lengths, such as "192.0.2.1/24"; it gets no others
}

// Veth makes two interfaces joined by a cable and waits until they carry traffic.
// Both are in the namespace, and each accepts what the other sends.
func Veth(t testing.TB, a, b End) {
	t.Helper()
	for _, scope := range []string{"all", "default"} {
		Sysctl(t, "ipv4/conf/"+scope+"/accept_local", "1")
		Sysctl(t, "ipv4/conf/"+scope+"/rp_filter", "0")
		Sysctl(t, "ipv6/conf/"+scope+"/accept_dad", "0")
	}
	IP(t, "link add name "+a.Name+" type veth peer name "+b.Name,
		"link set dev "+a.Name+" addrgenmode none", "link set dev "+a.Name+" up",
		"link set dev "+b.Name+" addrgenmode none", "link set dev "+b.Name+" up")
	var commands []string
	for _, end := range []End{a, b} {
		awaitCarrier(t, end.Name)
		for _, addr := range end.Addrs {
			command := "address add " + addr + " dev " + end.Name
			if strings.Contains(addr, ":") {
				command += " nodad"
			}
			commands = append(commands, command)
		}
	}
	IP(t, commands...)
}

func awaitCarrier(t testing.TB, name string) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if iface, err := net.InterfaceByName(name); err == nil && iface.Flags&net.FlagRunning != 0 {
			return
		}
	}
	t.Fatalf("interface %s did not come up", name)
}

func requireEntered(t testing.TB) {
	t.Helper()
	if !entered.Load() {
		t.Fatal("netns: refusing to change the network outside Run")
	}
}
