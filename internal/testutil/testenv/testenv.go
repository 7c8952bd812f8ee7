// Package testenv fits a test to the machine and the build that it runs in.
package testenv

import (
	"os"
	"os/exec"
	"testing"
)

// Missing ends a test that cannot run here. It skips the test and gives the
// reason, or fails it if GOACE_NO_SKIP is 1, as it is in continuous integration.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("GOACE_NO_SKIP") == "1" {
		t.Fatalf("cannot run, and GOACE_NO_SKIP=1 forbids skipping: %s", reason)
	} else {
		t.Skipf("cannot run: %s", reason)
	}
}

// Tool returns the path of the named program, or calls [Missing].
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		if name == "go" {
			SkipOnWine(t, "it has no Go toolchain")
		}
		Missing(t, err.Error())
	}
	return path
}
