//go:build !goacedebug

package msgblock

// usePools says whether released views and buffers go back to their pools.
const usePools = true

type viewDebug struct{}

func (*Block) checkLive()            {}
func (*Block) trackMade()            {}
func (*Block) trackReleased()        {}
func (*Block) describeSites() string { return " (the build tag goacedebug shows where)" }

func poison([]byte) {}

func liveStacks() []string { return nil }
