package udp

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"golang.org/x/sys/unix"
)

func TestDropCountWrapsAround(t *testing.T) {
	s := Socket{pending: new(readBuffer), dropsTaken: math.MaxUint32 - 5}
	m := &s.pending.messages[0]
	for _, step := range []struct{ total, want uint32 }{{math.MaxUint32 - 1, 4}, {0, 2}, {0, 0}, {3, 3}} {
		control := m.control.bytes()[:0]
		if step.total != 0 { // as in the kernel
			control = appendControl(control, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, step.total)
		}
		m.setReceived(0, len(control), 0)
		assert.Equal(t, step.want, s.TakeDrops())
	}
}

func TestTimestampsOfEitherWidthOutlast2038(t *testing.T) {
	const want = int64(1<<31+1)*1e9 + 7
	var wide, narrow message
	wide.parseControl(len(appendControl(wide.control.bytes()[:0], unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, [2]int64{1<<31 + 1, 7})))
	narrow.parseControl(len(appendControl(narrow.control.bytes()[:0], unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_OLD, [2]uint32{1<<31 + 1, 7})))
	assert.Equal(t, want, wide.header.Timestamp)
	assert.Equal(t, want, narrow.header.Timestamp)
}
