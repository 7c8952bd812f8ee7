package frame_test

import (
	"encoding/binary"
	"fmt"
	"log"

	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
)

func ExampleDecoder() {
	d := frame.LF().NewDecoder()
	defer d.Release()
	for _, input := range []string{"one\r\ntw", "o\nthr"} {
		d.Feed(msgblock.CopyString(input))
		for {
			line, err := d.Next()
			if err != nil {
				log.Fatal(err)
			}
			if line == nil {
				break // it needs more input
			}
			fmt.Printf("%s\n", line.Bytes())
			line.Release()
		}
	}
	d.End()
	_, err := d.Next()
	fmt.Println(err)
	// Output:
	// one
	// two
	// frame: input ended inside a frame: 3 bytes of it arrived
}

func ExampleFormat_Encode() {
	b, err := frame.LengthPrefix(2, binary.BigEndian).Encode(msgblock.CopyString("hello"))
	if err != nil {
		log.Fatal(err)
	}
	defer b.Release()
	fmt.Printf("%q\n", b.AppendTo(nil))
	// Output: "\x00\x05hello"
}
