package frame_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
)

func TestEncodeGivesTheWireFormOfBlocksAndChains(t *testing.T) {
	for _, f := range framings {
		for _, size := range []int{0, 1, 127, 128, 255} {
			message := payload(size)
			want := string(f.wire(message))
			if f.name == "split" {
				want = string(message)
			}
			require.Equal(t, want, encode(t, f.format, msgblock.Copy(message)), f.name)
			chain := msgblock.Copy(message[:size/2])
			chain.SetNext(msgblock.Copy(message[size/2:]))
			require.Equal(t, want, encode(t, f.format, chain), f.name)
		}
	}
}

func TestEncodeRefusesWhatWouldNotComeBackAsItWas(t *testing.T) {
	for _, tc := range []struct {
		format  *frame.Format
		message string
		want    error
	}{
		{frame.LF(), "a\nb", frame.ErrUnencodable},
		{frame.Delimiter("aba"), "xab", frame.ErrUnencodable},
		{frame.Fixed(3), "ab", frame.ErrUnencodable},
		{frame.LengthPrefix(1, nil), string(payload(256)), frame.ErrTooLarge},
		{frame.Varint().WithMax(2), "abc", frame.ErrTooLarge},
	} {
		b, released := msgblock.CopyString(tc.message), false
		b.Attach(nil, func() { released = true })
		_, err := tc.format.Encode(b)
		require.ErrorIs(t, err, tc.want, tc.message)
		require.True(t, released)
	}
	require.Equal(t, "a\r\r\n", encode(t, frame.LF(), msgblock.CopyString("a\r")))
}

func TestEncodingOneDuplicateLeavesTheOthersAlone(t *testing.T) {
	b := msgblock.New(10)
	require.NoError(t, b.Append([]byte("..a")))
	require.NoError(t, b.AdvanceRead(2))
	var encoded []*msgblock.Block
	for _, f := range []*frame.Format{frame.LF(), frame.Delimiter(";"), frame.Varint(), frame.LengthPrefix(2, nil)} {
		e, err := f.Encode(b.Duplicate())
		require.NoError(t, err)
		encoded = append(encoded, e)
	}
	require.Equal(t, []string{"a\n", "a;", "\x01a", "\x00\x01a"}, texts(encoded))
	require.Equal(t, "a", stagetest.Text(b))
}
