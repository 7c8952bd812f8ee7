package msgblock_test

import (
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/goace/goace/msgblock"
)

func Example() {
	b := msgblock.New(8)
	defer b.Release()

	fmt.Println(b.Append([]byte("hello")))
	fmt.Println(b.Append([]byte(", world")))
	b.SetNext(msgblock.CopyString(", world\n"))
	fmt.Println(b)
	if _, err := b.WriteTo(os.Stdout); err != nil {
		log.Fatal(err)
	}
	// Output:
	// <nil>
	// msgblock: not enough space
	// DATA len=5 size=8 refs=1 total=13
	// hello, world
}

func ExampleBlock_Writable() {
	b := msgblock.New(64)
	defer b.Release()

	n, err := strings.NewReader("read in place").Read(b.Writable())
	if err != nil {
		log.Fatal(err)
	}
	if err := b.AdvanceWrite(n); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s, %d to spare\n", b.Bytes(), b.Space())
	// Output: read in place, 51 to spare
}

func ExampleBlock_Split() {
	b := msgblock.CopyString("first fr")
	b.SetNext(msgblock.CopyString("amesecond"))

	frame, rest, err := b.Split(11)
	if err != nil {
		log.Fatal(err)
	}
	defer frame.Release()
	defer rest.Release()
	fmt.Printf("%q %q\n", frame.AppendTo(nil), rest.Bytes())
	// Output: "first frame" "second"
}

func ExampleBlock_Prepend() {
	b := msgblock.CopyString("body").Prepend([]byte("4:"))
	defer b.Release()
	for part := range b.All() {
		fmt.Printf("%s\n", part.Bytes())
	}
	// Output:
	// 4:
	// body
}

func ExampleWrap() {
	b := msgblock.Wrap([]byte("the caller's memory"))
	b.Attach(nil, func() { fmt.Println("memory is free") })

	kept := b.Duplicate()
	b.Release()
	fmt.Printf("%s\n", kept.Bytes())
	kept.Release()
	// Output:
	// the caller's memory
	// memory is free
}

func ExampleType() {
	for _, t := range []msgblock.Type{msgblock.Data, msgblock.Hangup, msgblock.User + 1} {
		fmt.Println(t, t.Class(), t.IsData())
	}
	// Output:
	// DATA NORMAL true
	// HANGUP PRIORITY false
	// 513 USER false
}
