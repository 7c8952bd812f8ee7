package proactor_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"sync/atomic"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// A server accepts a connection together with its first bytes, and answers.
func Example() {
	p := must(proactor.New(proactor.Config{}))
	defer func() { _ = p.Close() }()
	ln := must(net.ListenTCP("tcp", inetaddr.MustParse("127.0.0.1:0").TCPAddr()))
	listener, addr := must(p.Open(ln)), must(inetaddr.FromNetAddr(ln.Addr()))
	_ = ln.Close()

	must(listener.Accept(msgblock.New(64), proactor.Request{Done: func(r proactor.Result) {
		conn := must(r.Conn, r.Err)
		must(conn.Write(r.Block.Prepend([]byte("hello, ")), proactor.Request{}))
	}}))
	must(p.Connect(inetaddr.Addr{}, addr, proactor.Request{Done: func(r proactor.Result) {
		conn := must(r.Conn, r.Err)
		must(conn.Write(msgblock.CopyString("world"), proactor.Request{}))
		must(conn.ReadFull(msgblock.New(12), proactor.Request{Done: func(r proactor.Result) {
			defer r.Block.Release()
			fmt.Printf("%s (%d of %d bytes)\n", r.Block.Bytes(), r.Moved, r.Requested)
			p.End()
		}}))
	}}))
	fmt.Println(p.Run(context.Background()))
	// Output:
	// hello, world (12 of 12 bytes)
	// <nil>
}

func ExampleRequest() {
	p := must(proactor.New(proactor.Config{}))
	defer func() { _ = p.Close() }()
	conn := must(net.ListenUDP("udp", inetaddr.MustParse("127.0.0.1:0").UDPAddr()))
	quiet := must(p.Open(conn))
	_ = conn.Close()

	done := func(r proactor.Result) {
		r.Block.Release()
		fmt.Println(r.Token, "got:", errors.Unwrap(r.Err))
	}
	op := must(quiet.ReadDatagram(msgblock.New(512), proactor.Request{Done: done, Token: "first"}))
	op.Cancel()
	must(p.RunOnce(-1))

	soon := time.Now().Add(time.Millisecond)
	must(quiet.ReadDatagram(msgblock.New(512), proactor.Request{Token: "second", Deadline: soon, Done: func(r proactor.Result) {
		done(r)
		p.End()
	}}))
	_ = p.Run(context.Background())
	// Output:
	// first got: operation canceled
	// second got: i/o timeout
}

func ExampleGroup() {
	g := must(proactor.NewGroup(3, proactor.Config{}))
	defer func() { _ = g.Close() }()
	var ran atomic.Int32
	for _, p := range g.Loops() {
		_ = p.Post(func() {
			if ran.Add(1) == 3 {
				g.End()
			}
		})
	}
	fmt.Println(g.Run(context.Background()), ran.Load())
	// Output: <nil> 3
}
