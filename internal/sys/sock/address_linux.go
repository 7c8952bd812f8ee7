package sock

import "encoding/binary"

// putFamily writes the start of a sockaddr, which on Linux is a 16-bit family.
func putFamily(sockaddr []byte, family uint16, _ byte) {
	binary.NativeEndian.PutUint16(sockaddr, family)
}
