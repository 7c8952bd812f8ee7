package svc

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRecordScannerFindsTheEndsWhereverReadsAreCut(t *testing.T) {
	input := []byte("\x17\x03\x03\x00\x02ab" + "\x17\x03\x03\x00\x00" + "\x17\x03\x03\x01\x01" + strings.Repeat("x", 257))
	for cut := range len(input) {
		var r recordScanner
		require.Equal(t, cut >= 7, r.scan(input[:cut]), cut)
		require.Equal(t, cut == 0 || cut == 7 || cut == 12, r.headerSize == 0, cut)
		require.True(t, r.scan(input[cut:]), cut)
		require.Zero(t, r, cut)
	}
}
