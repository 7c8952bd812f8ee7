//go:build unix

package proactor_test

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func ExampleHandle_TransmitFile() {
	p := must(proactor.New(proactor.Config{}))
	defer func() { _ = p.Close() }()
	file := must(os.CreateTemp("", "page"))
	defer func() { _, _ = file.Close(), os.Remove(file.Name()) }()
	must(file.WriteString("contents"))
	out, in, err := os.Pipe()
	pipe := must(p.Open(must(in, err)))
	defer func() { _, _ = out.Close(), in.Close() }()

	must(pipe.TransmitFile(
		proactor.Transmission{File: file, Header: msgblock.CopyString("<p>"), Trailer: msgblock.CopyString("</p>")},
		proactor.Request{Done: func(r proactor.Result) {
			fmt.Println(r.Moved, "bytes")
			p.End()
		}}))
	_ = p.Run(context.Background())
	must(io.CopyN(os.Stdout, out, 15))
	// Output:
	// 15 bytes
	// <p>contents</p>
}
