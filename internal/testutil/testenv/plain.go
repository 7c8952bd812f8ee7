//go:build !race && !goacedebug

package testenv

const instrumented = false
