package netns

import (
	"errors"
	"net"
	"os"
	"runtime"
	"slices"
	"testing"

	"golang.org/x/sys/windows"

	"github.com/goace/goace/internal/testutil/testenv"
)

// lanVariable is set by .ci/wine once it has made its namespace and the interfaces.
const lanVariable = "GOACE_NETNS_LAN"

func run(t *testing.T, body func(t *testing.T)) {
	t.Helper()
	if !testenv.OnWine() {
		t.Skip("Windows has no network namespaces, and the test must not use the machine's network")
	}
	if os.Getenv(lanVariable) == "" {
		testenv.Missing(t, "the network namespace of .ci/wine")
	}
	interfaces, err := net.Interfaces()
	if err != nil {
		t.Fatal(err)
	}
	for _, iface := range interfaces {
		if iface.Flags&net.FlagUp != 0 && !slices.Contains([]string{"lo", "a0", "a1", "b0", "b1"}, iface.Name) {
			t.Fatalf("%s is set, but this is not the namespace of .ci/wine: %s is up", lanVariable, iface.Name)
		}
	}
	takeTurn(t)
	body(t)
}

// takeTurn keeps other tests, of any process, out of [Run] until t ends. They use the same ports.
func takeTurn(t *testing.T) {
	t.Helper()
	mutex, err := windows.CreateMutex(nil, false, windows.StringToUTF16Ptr("goace-netns"))
	if mutex == 0 {
		t.Fatal(err)
	}
	runtime.LockOSThread() // a mutex belongs to a thread
	t.Cleanup(func() {
		defer runtime.UnlockOSThread()
		if err := errors.Join(windows.ReleaseMutex(mutex), windows.CloseHandle(mutex)); err != nil {
			t.Error(err)
		}
	})
	if _, err := windows.WaitForSingleObject(mutex, windows.INFINITE); err != nil {
		t.Fatal(err)
	}
}

// makeLAN has nothing to do, since .ci/wine has made the interfaces.
func makeLAN(*testing.T) {}
