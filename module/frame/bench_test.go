package frame_test

import (
	"bufio"
	"bytes"
	"testing"

	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
)

// BenchmarkDecode reports the time per frame of 100 bytes that arrives in blocks of
// 4 KiB, beside that of a bufio.Scanner, whose tokens cannot be kept.
func BenchmarkDecode(b *testing.B) {
	const frames, piece = 4096, 4096
	b.Run("scanner", func(b *testing.B) {
		wire := bytes.Repeat(append(payload(100), '\n'), frames)
		for n := 0; n < b.N; {
			for s := bufio.NewScanner(bytes.NewReader(wire)); n < b.N && s.Scan(); n++ {
			}
		}
	})
	for _, f := range framings {
		b.Run(f.name, func(b *testing.B) {
			wire, d := bytes.Repeat(f.wire(payload(100)), frames), f.format.NewDecoder()
			defer d.Release()
			b.ReportAllocs()
			for at := 0; b.Loop(); {
				for !releaseNext(b, d) {
					d.Feed(msgblock.Copy(wire[at : at+piece]))
					at = (at + piece) % len(wire)
				}
			}
		})
	}
}

func releaseNext(b *testing.B, d *frame.Decoder) bool {
	block, err := d.Next()
	if err != nil {
		b.Fatal(err)
	}
	block.Release()
	return block != nil
}
