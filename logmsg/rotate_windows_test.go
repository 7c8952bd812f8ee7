package logmsg

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRotationWaitsForAReaderToCloseTheFile(t *testing.T) {
	inBothOrders(t, func(t rotationTest) {
		l, errs := loggerTo(t.sink(Rotation{MaxSize: 2, OldFiles: 2}))
		logEach(l, "a b")
		reader, err := os.Open(t.path)
		require.NoError(t, err)
		for range 3 {
			logEach(l, "c")
			time.Sleep(rotationRetryDelay)
		}
		require.NoError(t, reader.Close())
		logEach(l, "d")
		t.expect("a\n", "b\nc\nc\nc\n", "d\n")
		assert.Len(t, errs.all(), 1)
	})
}
