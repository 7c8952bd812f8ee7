package frame_test

import (
	"bufio"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
)

func TestNoFrameCanBeRewoundIntoEarlierInput(t *testing.T) {
	for _, c := range []struct {
		format *frame.Format
		input  string
	}{
		{frame.LF(), "one\ntwo\n\nrest"},
		{frame.Split(bufio.ScanWords), "one two three"},
		{frame.Varint(), "\x03one\x03two\x05three"},
		{frame.Varint(), "\x03one\x00"},
	} {
		for cut := range len(c.input) {
			d := c.format.NewDecoder()
			for _, piece := range []string{c.input[:cut], c.input[cut:]} {
				d.Feed(msgblock.CopyString(piece))
				for b, _ := d.Next(); b != nil; b, _ = d.Next() {
					require.ErrorIs(t, b.Rewind(1), msgblock.ErrRange, "%q cut at %d", c.input, cut)
					b.Release()
				}
			}
			for b := range d.Rest().All() {
				require.ErrorIs(t, b.Rewind(1), msgblock.ErrRange, "rest of %q cut at %d", c.input, cut)
				b.SetNext(nil)
				b.Release()
			}
		}
	}
}
