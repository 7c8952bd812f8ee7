package msgblock

// Leaks returns, under the build tag goacedebug, the stack that made each view
// which has not been released, sorted. Without the tag it returns nil. Any
// goroutine may call it.
func Leaks() []string { return liveStacks() }
