package dgram_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/inetaddr"
)

// A feed reader learns when each datagram arrived, how it was marked, and whether the
// kernel dropped any before it. A Multicast takes the same options.
func Example_feedReader() {
	ctx := context.Background()
	feed, err := dgram.Listen(inetaddr.MustParse("127.0.0.1:0"), dgram.Config{
		ReceiveBuffer:   64 << 10,
		ReportTimestamp: true, ReportDrops: true, ReportTrafficClass: true,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = feed.Close() }()
	granted, _, err := feed.BufferSizes()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("receive buffer:", granted)

	// The socket stands in for the publisher too.
	const expedited = 46 // a DSCP
	urgent := dgram.Header{Peer: feed.Addr(), TrafficClass: expedited << 2, UseTrafficClass: true}
	if _, err := feed.SendBatch(ctx, []dgram.Datagram{
		{Header: urgent, Data: []byte("trade")},
		{Header: dgram.Header{Peer: feed.Addr()}, Data: []byte("quote")},
	}); err != nil {
		log.Fatal(err)
	}

	p := make([]byte, 1500)
	for range 2 {
		n, h, err := feed.Receive(ctx, p)
		if err != nil {
			log.Fatal(err)
		}
		if h.DropsBefore > 0 {
			fmt.Println("gap of", h.DropsBefore) // the place to ask for a retransmission
		}
		stale := time.Since(time.Unix(0, h.Timestamp)) > time.Minute
		fmt.Printf("%s: DSCP %d, stale: %t\n", p[:n], h.TrafficClass>>2, stale)
	}
	// Output:
	// receive buffer: 65536
	// trade: DSCP 46, stale: false
	// quote: DSCP 0, stale: false
}
