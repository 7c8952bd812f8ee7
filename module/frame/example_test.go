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

// A MySQL packet has a length of three bytes, and then a sequence number that the length
// does not count.
func ExampleLengthField() {
	mysql := frame.LengthField(frame.Header{LengthSize: 3, Order: binary.LittleEndian, Size: 4, Keep: true})
	d := mysql.NewDecoder()
	defer d.Release()
	d.Feed(msgblock.CopyString("\x09\x00\x00\x00\x03SELECT 1"))
	packet, err := d.Next()
	if err != nil {
		log.Fatal(err)
	}
	defer packet.Release()
	fmt.Printf("sequence %d, payload %q\n", packet.Bytes()[3], packet.Bytes()[4:])
	// Output: sequence 0, payload "\x03SELECT 1"
}

// The sender of a Modbus TCP request gives the whole header, and leaves the length to the format.
func ExampleLengthField_encode() {
	modbus := frame.LengthField(frame.Header{LengthOffset: 4, LengthSize: 2, Size: 7, Adjust: -1, Keep: true})
	request, err := modbus.AppendEncoded(nil, []byte{
		0, 1, 0, 0, 0, 0, 17, // transaction, protocol, length, unit
		3, 0, 107, 0, 2, // read two holding registers from 107
	})
	fmt.Printf("%d %v\n", request, err)
	// Output: [0 1 0 0 0 6 17 3 0 107 0 2] <nil>
}
