// Package conformance replays traces recorded from ACE through the public API.
// It holds only tests. They read testdata, or the directory that the environment
// variable ACE_TRACES names.
package conformance
