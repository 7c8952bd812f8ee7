package sock

import (
	"encoding/binary"
	"net/netip"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// inFinWait2 looks fd up in the machine's table of connections.
func inFinWait2(fd int) bool {
	local, localErr := Getsockname(fd)
	peer, peerErr := Getpeername(fd)
	return localErr == nil && peerErr == nil && acknowledged.has(endpoints{
		netip.AddrPortFrom(local.IP().WithZone(""), local.Port()), netip.AddrPortFrom(peer.IP().WithZone(""), peer.Port()),
	})
}

type endpoints struct{ local, peer netip.AddrPort }

// A finTable holds the machine's connections that are in FIN_WAIT_2. Reading them takes time in
// proportion to all its connections, so one reading serves for twenty times as long as it took.
type finTable struct {
	mu          sync.Mutex
	connections map[endpoints]bool
	validUntil  time.Time
}

var acknowledged finTable

func (t *finTable) has(e endpoints) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if start := time.Now(); !start.Before(t.validUntil) {
		t.connections = map[endpoints]bool{}
		for i := range tableLayouts {
			tableLayouts[i].collect(t.connections)
		}
		t.validUntil = time.Now().Add(min(max(20*time.Since(start), time.Millisecond), 250*time.Millisecond))
	}
	return t.connections[e]
}

// A tableLayout describes the rows of one family's table, by sizes and offsets in bytes.
type tableLayout struct {
	get                                      *windows.LazyProc
	rowSize, addrSize                        int
	localAddr, localPort, peerAddr, peerPort int
}

var (
	ipHelper     = windows.NewLazySystemDLL("iphlpapi.dll")
	tableLayouts = [...]tableLayout{
		{ipHelper.NewProc("GetTcpTable"), 20, 4, 4, 8, 12, 16},    // MIB_TCPROW
		{ipHelper.NewProc("GetTcp6Table"), 52, 16, 4, 24, 28, 48}, // MIB_TCP6ROW
	}
)

func (l *tableLayout) collect(into map[endpoints]bool) {
	const finWait2 = 7 // MIB_TCP_STATE_FIN_WAIT2, in the first field of a row
	for rows := l.read(); len(rows) > 0; rows = rows[l.rowSize:] {
		endpoint := func(addr, port int) netip.AddrPort {
			ip, _ := netip.AddrFromSlice(rows[addr:][:l.addrSize])
			return netip.AddrPortFrom(ip.Unmap(), binary.BigEndian.Uint16(rows[port:]))
		}
		if binary.LittleEndian.Uint32(rows) == finWait2 {
			into[endpoints{endpoint(l.localAddr, l.localPort), endpoint(l.peerAddr, l.peerPort)}] = true
		}
	}
}

// read returns the rows, or none if Windows does not give them.
func (l *tableLayout) read() []byte {
	size := uint32(16 << 10)
	for range 3 { // the table may grow between two calls
		table := make([]byte, size)
		code, _, _ := l.get.Call(uintptr(unsafe.Pointer(&table[0])), uintptr(unsafe.Pointer(&size)), 0)
		if code == 0 {
			return table[4:][:int(binary.LittleEndian.Uint32(table))*l.rowSize]
		}
		size += size / 4
	}
	return nil
}
