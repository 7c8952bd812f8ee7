package sock

import (
	"net/netip"

	"github.com/goace/goace/inetaddr"
)

// BindLocal binds a socket that will connect to remote. A local address with
// only a port takes the family of remote.
func BindLocal(fd int, local, remote inetaddr.Addr) error {
	if !local.IP().IsValid() && remote.IP().Is4() {
		local = inetaddr.From(netip.AddrPortFrom(netip.IPv4Unspecified(), local.Port()))
	}
	name, err := local.Sockaddr()
	if err != nil {
		return err
	}
	return Bind(fd, name)
}
