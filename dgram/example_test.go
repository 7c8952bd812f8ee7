//go:build linux || darwin || freebsd || windows

package dgram_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func Example() {
	ctx := context.Background()
	server, err := dgram.Listen(inetaddr.MustParse("127.0.0.1:0"), dgram.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = server.Close() }()
	client, err := dgram.Dial(inetaddr.Addr{}, server.Addr(), dgram.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = client.Close() }()

	if err := client.Send(ctx, []byte("a long greeting"), dgram.Header{}); err != nil {
		log.Fatal(err)
	}
	p := make([]byte, 6)
	n, header, err := server.Receive(ctx, p)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%q to %v, truncated: %t\n", p[:n], header.Destination, header.Truncated)
	// Output: "a long" to 127.0.0.1, truncated: true
}

func ExampleSocket_SendBatch() {
	ctx := context.Background()
	s, err := dgram.Listen(inetaddr.MustParse("127.0.0.1:0"), dgram.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = s.Close() }()

	var out, in []dgram.Datagram
	for _, word := range []string{"one", "two", "", "three"} {
		out = append(out, dgram.Datagram{Header: dgram.Header{Peer: s.Addr()}, Data: []byte(word)})
		in = append(in, dgram.Datagram{Data: make([]byte, 1500)})
	}
	left, err := s.SendBatch(ctx, out)
	for n := 0; left > 0 && err == nil; left -= n {
		n, err = s.ReceiveBatch(ctx, in)
		for _, d := range in[:n] {
			fmt.Printf("%q ", d.Data)
		}
	}
	fmt.Println(err)
	// Output: "one" "two" "" "three" <nil>
}

type echo struct{ dgram.BaseHandler }

func (echo) HandleInput(e *dgram.Endpoint, b *msgblock.Block, h dgram.Header) error {
	return e.Send(b, h)
}

func ExampleServe() {
	ctx := context.Background()
	engine, err := svc.Start(svc.Config{})
	if err != nil {
		log.Fatal(err)
	}
	socket, err := dgram.Listen(inetaddr.MustParse("127.0.0.1:0"), dgram.Config{})
	if err != nil {
		log.Fatal(err)
	}
	server, err := dgram.Serve(engine, socket, func() dgram.Handler { return echo{} }, dgram.ServerConfig{})
	if err != nil {
		log.Fatal(err)
	}

	client, err := dgram.Dial(inetaddr.Addr{}, server.Addr(), dgram.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = client.Close() }()
	if err := client.SendBlock(ctx, msgblock.CopyString("hello"), dgram.Header{}); err != nil {
		log.Fatal(err)
	}
	reply, _, err := client.ReceiveBlock(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer reply.Release()
	fmt.Println(string(reply.Bytes()), engine.Shutdown(ctx))
	// Output: hello <nil>
}

// This example would join a group on the machine's network, so tests only compile it.
func ExampleMulticast() {
	m := dgram.NewMulticast(dgram.MulticastConfig{})
	defer func() { _ = m.Close() }()
	if err := m.Join(inetaddr.MustParse("239.255.0.1:27015"), "eth0"); err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	if err := m.Send(ctx, []byte("hello, group"), dgram.Header{}); err != nil {
		log.Fatal(err)
	}
	b, header, err := m.ReceiveBlock(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer b.Release()
	fmt.Printf("%v said %q to %v\n", header.Peer, b.Bytes(), header.Destination)
}

func ExampleMulticast_Join() {
	m := dgram.NewMulticast(dgram.MulticastConfig{})
	defer func() { _ = m.Close() }()
	err := m.Join(inetaddr.MustParse("127.0.0.1:27015"), "")
	fmt.Println(errors.Is(err, dgram.ErrNotMulticast), err)
	// Output: true join udp 127.0.0.1:27015: not a multicast address
}
