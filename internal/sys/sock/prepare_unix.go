//go:build unix

package sock

// PrepareTransfers makes sure that no read or write waits on a socket that came from
// elsewhere. Unix needs nothing for that, as each call has MSG_DONTWAIT.
func PrepareTransfers(int) {}

// PrepareListener sets what a TCP listener needs before Bind. With reuseAddr, the connections
// of an earlier server do not keep it from the address.
func PrepareListener(fd int, reuseAddr bool) error {
	if !reuseAddr {
		return nil
	}
	return SetReuseAddr(fd)
}
