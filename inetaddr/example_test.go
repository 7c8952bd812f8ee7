package inetaddr_test

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net/netip"

	"github.com/goace/goace/inetaddr"
)

func ExampleParse() {
	for _, text := range []string{"80", ":http", "[fe80::1%eth0]:ssh", "127.0.0.1:65536", "example.com:80"} {
		if a, err := inetaddr.Parse(text); err != nil {
			fmt.Println(err)
		} else {
			fmt.Println(a)
		}
	}
	// Output:
	// 0.0.0.0:80
	// :80
	// [fe80::1%eth0]:22
	// inetaddr: parse "127.0.0.1:65536": malformed address: port 65536 is above 65535
	// inetaddr: parse "example.com:80": host is a name, not an IP address (use Resolve)
}

func ExampleAddr_UnmarshalText() {
	listen := inetaddr.MustParse("127.0.0.1:27015")
	flags := flag.NewFlagSet("server", flag.ExitOnError)
	flags.TextVar(&listen, "addr", listen, "address to listen on")
	if err := flags.Parse([]string{"-addr", "[::1]:https"}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(listen, listen.IsLoopback(), listen.WithPort(8443))
	// Output: [::1]:443 true [::1]:8443
}

type hostTable map[string][]netip.Addr

func (h hostTable) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	return h[host], nil
}

func ExampleResolve() {
	// A nil resolver would ask the system.
	hosts := hostTable{"db": {netip.MustParseAddr("2001:db8::5"), netip.MustParseAddr("192.0.2.5")}}
	fmt.Println(inetaddr.Resolve(context.Background(), hosts, "db:postgresql"))
	fmt.Println(inetaddr.Resolve(context.Background(), hosts, "cache:redis"))
	// Output:
	// [[2001:db8::5]:5432 192.0.2.5:5432] <nil>
	// [] inetaddr: resolve "cache:redis": not found
}
