package leakcheck

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
)

const descriptorDir = "/proc/self/fd/"

// runtimePoller holds the descriptors of the Go runtime's poller. They are told
// from the library's own by having been there before any test ran.
var runtimePoller = sync.OnceValue(func() []string {
	// The runtime makes its poller on first use, which a pipe forces.
	if r, w, err := os.Pipe(); err == nil {
		_, _ = r.Close(), w.Close()
	}
	return slices.DeleteFunc(listDescriptors(), func(d string) bool {
		return !strings.HasSuffix(d, "[eventpoll]") && !strings.HasSuffix(d, "[eventfd]")
	})
})

func openDescriptors() []string {
	ignored := runtimePoller()
	return slices.DeleteFunc(listDescriptors(), func(d string) bool { return slices.Contains(ignored, d) })
}

func listDescriptors() []string {
	entries, err := os.ReadDir(descriptorDir)
	if err != nil {
		// An empty list would pass for a clean one.
		panic(fmt.Sprintf("leakcheck: list descriptors: %v", err))
	}
	var open []string
	for _, entry := range entries {
		// The directory's own descriptor is closed by now, and so drops out.
		target, err := os.Readlink(descriptorDir + entry.Name())
		// The C library opens files that describe the machine for a moment, on a new
		// thread and at no fixed time. Those are not the library's.
		if err == nil && !strings.HasPrefix(target, "/sys/devices/system/cpu") && target != "/proc/sys/vm/overcommit_memory" {
			open = append(open, entry.Name()+" -> "+target)
		}
	}
	return open
}
