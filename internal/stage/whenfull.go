package stage

import "context"

// whenFull says what a put does at a full queue. It travels in the put's context,
// so that it also holds for what passive stages send on.
type whenFull uint8

const (
	waitForRoom whenFull = iota
	refuseMessage
	overfillQueue
)

type whenFullKey struct{}

var (
	// TryContext makes a put fail at a full queue. TryPut uses it.
	TryContext = context.WithValue(context.Background(), whenFullKey{}, refuseMessage)
	// ForceContext makes a put queue beyond the high watermark. ForcePut and the hooks use it.
	ForceContext = context.WithValue(context.Background(), whenFullKey{}, overfillQueue)
)

func whenFullIn(ctx context.Context) whenFull {
	w, _ := ctx.Value(whenFullKey{}).(whenFull)
	return w
}

// MayWait reports whether the put that was given ctx waits at a full queue, which
// those that stem from TryPut, ForcePut or a hook do not.
func MayWait(ctx context.Context) bool { return whenFullIn(ctx) == waitForRoom }
