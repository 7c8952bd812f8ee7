package proxyproto

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// parseV1 parses a whole line, such as "PROXY TCP4 192.0.2.1 192.0.2.2 4000 443\r\n".
func parseV1(line string) (*Header, error) {
	line, ok := strings.CutSuffix(line, "\r\n")
	if !ok {
		return nil, errors.New("line does not end with CR LF")
	}
	fields := strings.Split(strings.TrimPrefix(line, signatureV1), " ")
	protocol := fields[0]
	switch {
	case protocol == "UNKNOWN":
		return &Header{Version: 1}, nil // the rest of the line has no meaning
	case protocol != "TCP4" && protocol != "TCP6":
		return nil, fmt.Errorf("unknown protocol %q", protocol)
	case len(fields) != 5:
		return nil, fmt.Errorf("line %q does not have two addresses and two ports", line)
	}
	h := &Header{Version: 1, network: tcp}
	for end := range h.ips {
		ipText, portText := fields[1+end], fields[3+end]
		ip, err := netip.ParseAddr(ipText)
		if err != nil || ip.Zone() != "" || ip.Is4() != (protocol == "TCP4") {
			return nil, fmt.Errorf("%q is not an address for %s", ipText, protocol)
		}
		port, err := strconv.ParseUint(portText, 10, 16)
		if err != nil || len(portText) > 1 && portText[0] == '0' {
			return nil, fmt.Errorf("%q is not a port", portText)
		}
		h.ips[end], h.ports[end] = ip.As16(), uint16(port)
	}
	return h, nil
}
