package proactor_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestMemoryOfABurstIsGivenBack(t *testing.T) {
	if testing.Short() {
		t.Skip("trimming takes two seconds of real time")
	}
	each(t, func(t *testing.T, r *rig) {
		t.Parallel()
		const streams, fileReads, size = 100, 5000, 64 << 10
		var writers []*proactor.Handle
		var receives []*call
		for range streams {
			out, in := r.pair()
			writers, receives = append(writers, in), append(receives, r.start(out.Receive))
		}
		var sent []byte
		broadcast := func(data []byte) {
			sent = append(sent, data...)
			for _, in := range writers {
				r.do(in.Write, msgblock.Copy(data))
			}
			for _, c := range receives {
				r.until(func() bool { return len(c.data) >= len(sent) })
				sameBytes(t, sent, c.data)
			}
		}
		broadcast(noise(size))
		file := r.adopt(tempFile(t, []byte("x")))
		var reads []*call
		for range fileReads {
			reads = append(reads, r.at(file.ReadAt, msgblock.New(1), 0))
		}
		peak := 0 // where the reads are slow, trimming begins before they end
		for _, c := range reads {
			require.Equal(t, "x", c.ok())
			peak = max(peak, r.QueueCapacity())
		}
		require.GreaterOrEqual(t, peak, fileReads)

		for giveUp := time.Now().Add(wait.Limit); r.HasSurplus(); {
			require.True(t, time.Now().Before(giveUp), "the surplus stayed")
			_, err := r.RunOnce(50 * time.Millisecond)
			require.NoError(t, err)
		}
		assert.Less(t, r.QueueCapacity(), fileReads/2)
		broadcast(noise(size - 1))
	})
}
