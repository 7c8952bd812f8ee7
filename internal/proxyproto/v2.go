package proxyproto

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
)

const (
	commandLocal, commandProxy = 0, 1

	familyUnspecified, familyIPv4, familyIPv6, familyUnix    = 0, 1, 2, 3
	transportUnspecified, transportStream, transportDatagram = 0, 1, 2

	typeCRC32C = 3
)

// addressesSize is the length of the address block for each value of a family's four bits.
var addressesSize = [16]int{familyIPv4: 12, familyIPv6: 36, familyUnix: 216}

// parseV2 parses exactly one binary header.
func parseV2(data []byte) (*Header, error) {
	version, command := data[12]>>4, data[12]&0xf
	family, transport := data[13]>>4, data[13]&0xf
	switch {
	case version != 2:
		return nil, fmt.Errorf("unknown version %d", version)
	case command > commandProxy:
		return nil, fmt.Errorf("unknown command %d", command)
	case command == commandProxy && (family > familyUnix || transport > transportDatagram):
		return nil, fmt.Errorf("unknown address family or transport %#02x", data[13])
	}
	h := &Header{Version: 2, Local: command == commandLocal}
	hasAddresses := !h.Local && family != familyUnspecified && transport != transportUnspecified
	tlvsStart := prefixSizeV2 + addressesSize[family]
	switch err := checkLayout(data, tlvsStart); {
	case err != nil && hasAddresses:
		return nil, err
	case err != nil:
		return h, nil // the protocol has a receiver skip the body of such a header, whatever it holds
	}
	if err := verifyChecksum(data, tlvsStart); err != nil {
		return nil, err
	}
	if tlvs := data[tlvsStart:]; len(tlvs) > 0 || hasAddresses && family == familyUnix {
		h.extra = &extra{tlvs: bytes.Clone(tlvs)}
	}
	switch addresses := data[prefixSizeV2:tlvsStart]; {
	case !hasAddresses:
	case family == familyUnix:
		h.setUnixNames(addresses, transport)
	default:
		h.setIPs(addresses, transport)
	}
	return h, nil
}

// checkLayout checks that the addresses fit, and that whole TLVs fill the rest.
func checkLayout(data []byte, tlvsStart int) error {
	if len(data) < tlvsStart {
		return fmt.Errorf("addresses need %d bytes and have %d", tlvsStart-prefixSizeV2, len(data)-prefixSizeV2)
	}
	for rest := data[tlvsStart:]; len(rest) > 0; {
		_, _, after, ok := cutTLV(rest)
		if !ok {
			return fmt.Errorf("TLV of type %#02x runs past the end", rest[0])
		}
		rest = after
	}
	return nil
}

// cutTLV splits off the first TLV, and reports whether a whole one is there.
func cutTLV(data []byte) (kind byte, value, rest []byte, ok bool) {
	if len(data) < 3 {
		return 0, nil, nil, false
	}
	end := 3 + int(binary.BigEndian.Uint16(data[1:]))
	if end > len(data) {
		return 0, nil, nil, false
	}
	return data[0], data[3:end:end], data[end:], true
}

// verifyChecksum checks the CRC32C TLV, if there is one. It covers the whole header, with
// zeros in the place of its own value.
func verifyChecksum(data []byte, tlvsStart int) error {
	seen := false
	for kind, value, rest, ok := cutTLV(data[tlvsStart:]); ok; kind, value, rest, ok = cutTLV(rest) {
		if kind != typeCRC32C {
			continue
		}
		if seen || len(value) != crc32.Size {
			return errors.New("CRC32C TLV is repeated or does not have 4 bytes")
		}
		seen = true
		table := crc32.MakeTable(crc32.Castagnoli)
		sum := crc32.Checksum(data[:len(data)-len(rest)-crc32.Size], table)
		sum = crc32.Update(sum, table, make([]byte, crc32.Size))
		sum = crc32.Update(sum, table, rest)
		if stated := binary.BigEndian.Uint32(value); stated != sum {
			return fmt.Errorf("CRC32C is %08x, but the header says %08x", sum, stated)
		}
	}
	return nil
}

// setIPs takes two IP addresses and then two ports.
func (h *Header) setIPs(block []byte, transport byte) {
	if h.network = tcp; transport == transportDatagram {
		h.network = udp
	}
	size := (len(block) - 4) / 2
	for end := range h.ips {
		ip, _ := netip.AddrFromSlice(block[end*size:][:size]) // size is 4 or 16
		h.ips[end], h.ports[end] = ip.As16(), binary.BigEndian.Uint16(block[2*size+2*end:])
	}
}

// setUnixNames takes two names that are padded with NUL. An abstract one starts with NUL
// too, which becomes "@" as in package net.
func (h *Header) setUnixNames(block []byte, transport byte) {
	if h.network = unixStream; transport == transportDatagram {
		h.network = unixDatagram
	}
	size := len(block) / 2
	for end := range h.extra.unixNames {
		name := bytes.TrimRight(block[end*size:][:size], "\x00")
		if len(name) > 0 && name[0] == 0 {
			h.extra.unixNames[end] = "@" + string(name[1:])
		} else {
			path, _, _ := bytes.Cut(name, []byte{0})
			h.extra.unixNames[end] = string(path)
		}
	}
}
