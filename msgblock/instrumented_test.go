//go:build race || goacedebug

package msgblock_test

// instrumented builds are too slow to copy a million blocks several times.
const instrumented = true
