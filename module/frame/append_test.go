package frame_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/stagetest"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
)

func TestAppendEncodedAgreesWithEncode(t *testing.T) {
	formats := map[string]*frame.Format{"overlapping": frame.Delimiter("aba"), "fixed": frame.Fixed(128)}
	for _, f := range framings {
		formats[f.name], formats[f.name+" up to 127"] = f.format, f.format.WithMax(127)
	}
	messages := [][]byte{nil}
	for _, text := range []string{"\r", "a\r", "\n", "a\r\nb", "a<", "a<<", "a<<>b", "xa", "xab", "xaba"} {
		messages = append(messages, []byte(text))
	}
	for _, size := range []int{0, 1, 127, 128, 129, 255, 256, 1<<16 - 1, 1 << 16} {
		messages = append(messages, payload(size))
	}
	for name, format := range formats {
		for _, message := range messages {
			want := "before"
			b, wantErr := format.Encode(msgblock.Copy(message))
			if wantErr == nil {
				want += stagetest.Text(b)
			}
			for _, spare := range []int{0, len(message) + 16} {
				got, err := format.AppendEncoded(slices.Grow([]byte("before"), spare), message)
				require.Equal(t, wantErr, err, "%s: %.10q of %d bytes", name, message, len(message))
				require.True(t, want == string(got), "%s: %.10q of %d bytes gives %.30q", name, message, len(message), got)
			}
		}
	}
}
