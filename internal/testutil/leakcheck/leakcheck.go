// Package leakcheck fails a package's tests if they leave goroutines,
// descriptors or message blocks behind.
package leakcheck

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/goace/goace/msgblock"
)

// patience is how long a resource may take to go away after the last test.
const patience = 2 * time.Second

// Main runs the tests and exits. If they pass, it fails on goroutines, on
// descriptors (on Linux) and on blocks (under the build tag goacedebug) that they
// left behind. Call it from TestMain.
func Main(m *testing.M) {
	goroutines, descriptors := goleak.IgnoreCurrent(), Descriptors()
	code := m.Run()
	if code == 0 && !fuzzing() {
		if err := find(goroutines, descriptors, patience); err != nil {
			fmt.Fprintf(os.Stderr, "leakcheck: %v\n", err)
			code = 1
		}
	}
	os.Exit(code)
}

// fuzzing reports whether this process coordinates or serves a fuzzing run,
// whose machinery leaves pipes and goroutines of its own.
func fuzzing() bool {
	return flag.Lookup("test.fuzz").Value.String() != "" ||
		flag.Lookup("test.fuzzworker").Value.String() == "true"
}

// find describes what is still there when the wait is over.
func find(goroutines goleak.Option, descriptors []string, wait time.Duration) error {
	for deadline := time.Now().Add(wait); ; time.Sleep(10 * time.Millisecond) {
		err := errors.Join(goleak.Find(goroutines), newDescriptors(descriptors), liveBlocks())
		if err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

func newDescriptors(before []string) error {
	leaked := slices.DeleteFunc(Descriptors(), func(d string) bool { return slices.Contains(before, d) })
	if len(leaked) == 0 {
		return nil
	}
	return fmt.Errorf("descriptors left open:\n\t%s", strings.Join(leaked, "\n\t"))
}

func liveBlocks() error {
	var errs []error
	for stacks := msgblock.Leaks(); len(stacks) > 0; {
		n := 1
		for n < len(stacks) && stacks[n] == stacks[0] {
			n++
		}
		errs = append(errs, fmt.Errorf("%d block(s) not released, made at:\n%s", n, stacks[0]))
		stacks = stacks[n:]
	}
	return errors.Join(errs...)
}

// Descriptors lists the process's open descriptors as "NUMBER -> TARGET", sorted
// and without those of the Go runtime's poller. It needs one free descriptor. On
// systems other than Linux it returns nil.
func Descriptors() []string { return openDescriptors() }
