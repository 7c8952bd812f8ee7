package testenv

import (
	"os"
	"runtime"
	"testing"
)

// OnWine reports whether this is a program for Windows that runs under Wine.
func OnWine() bool { return runtime.GOOS == "windows" && os.Getenv("WINELOADER") != "" }

// SkipOnWine skips a test that would pass on Windows. difference says what Wine does otherwise.
func SkipOnWine(t testing.TB, difference string) {
	t.Helper()
	if OnWine() {
		t.Skip("Wine differs: " + difference)
	}
}
