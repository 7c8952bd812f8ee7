package testenv

import "os"

// ChildEnv returns what to add to the environment when a test binary runs itself.
func ChildEnv() []string {
	return []string{
		// The race detector would otherwise sleep for a second at every exit.
		"GORACE=atexit_sleep_ms=0 " + os.Getenv("GORACE"),
		// Without a limit, glibc opens a file to count the processors as some early
		// thread starts, which upsets a test that counts or exhausts descriptors.
		"MALLOC_ARENA_MAX=8",
	}
}
