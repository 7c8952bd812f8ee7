package sock

import (
	"runtime"

	"github.com/goace/goace/internal/sys/inject"
)

// CountsSequenceNumbers reports whether [Unacknowledged] is a difference of TCP sequence
// numbers, as on Linux. A FIN then counts as one byte, and a reset leaves the count as it
// was. Elsewhere a FIN need not count, and a reset may bring the count to zero.
func CountsSequenceNumbers() bool {
	return (runtime.GOOS == "linux" || runtime.GOOS == "android") && !inject.Imitates(inject.BSDUnacknowledged)
}
