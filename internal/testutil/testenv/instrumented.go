//go:build race || goacedebug

package testenv

const instrumented = true
