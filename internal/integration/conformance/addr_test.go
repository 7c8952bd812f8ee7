package conformance

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"testing"

	"github.com/goace/goace/inetaddr"
)

func TestAddr(t *testing.T) {
	replay(t, "addr.txt", func(*testing.T) operations { return operations{"parse": describeAddr} })
}

func describeAddr(a args) string {
	addr, err := inetaddr.Parse(a.quoted(0))
	if errors.Is(err, inetaddr.ErrHostName) {
		var addrs []inetaddr.Addr
		if addrs, err = inetaddr.Resolve(a.t.Context(), onlyLocalhost{}, a.quoted(0)); err == nil {
			addr = addrs[0]
		}
	}
	if err != nil {
		return answerFail
	}
	family := 6
	if addr.IP().Is4() {
		family = 4
	}
	return fmt.Sprintf("family=%d host=%v port=%d str=%v any=%s loopback=%s multicast=%s",
		family, addr.IP(), addr.Port(), addr,
		boolText(addr.IsAny()), boolText(addr.IsLoopback()), boolText(addr.IsMulticast()))
}

// onlyLocalhost knows what ACE's resolver knew when it recorded without a network.
type onlyLocalhost struct{}

func (onlyLocalhost) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	if host != "localhost" {
		return nil, nil
	}
	return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
}
