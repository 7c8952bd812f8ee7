package sock

import (
	"encoding/binary"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTCPInfoShowsDeliveryOnlyWhenNothingCanBeQueued(t *testing.T) {
	const closed, established, finWait1, finWait2, closeWait, lastAck, timeWait = 0, 4, 5, 6, 7, 9, 10
	require.EqualValues(t, 88, unsafe.Sizeof(tcpInfo{}))
	for _, tc := range []struct {
		state, inFlight, window uint32
		want                    bool
	}{
		{established, 0, 1460, true},
		{closeWait, 0, 1460, true},
		{finWait2, 0, 0, true},
		{timeWait, 0, 0, true},
		{established, 1, 65535, false},
		{established, 0, 1459, false},
		{established, 0, 0, false},
		{finWait1, 0, 65535, false},
		{lastAck, 0, 65535, false},
		{closed, 0, 65535, false},
	} {
		var info tcpInfo
		raw := unsafe.Slice((*byte)(unsafe.Pointer(&info)), unsafe.Sizeof(info))
		for offset, value := range map[int]uint32{0: tc.state, 4: 1460, 28: tc.inFlight, 36: tc.window} { // as in mstcpip.h
			binary.LittleEndian.PutUint32(raw[offset:], value)
		}
		assert.Equal(t, tc.want, info.allAcknowledged(), "%+v", tc)
	}
}
