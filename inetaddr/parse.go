package inetaddr

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The causes that [Parse] and [Resolve] wrap.
var (
	// ErrMalformed means that the text is not in one of the package's forms.
	ErrMalformed = errors.New("malformed address")
	// ErrUnknownService means that the port is a name which no TCP service has, or for
	// [ResolveNetwork] no service of its network.
	ErrUnknownService = errors.New("unknown TCP service")
	// ErrHostName means that the text given to Parse is well formed, but has a
	// host name, which only Resolve looks up.
	ErrHostName = errors.New("host is a name, not an IP address (use Resolve)")
)

const (
	digits       = "0123456789"
	maxNameLen   = 253
	maxLabelLen  = 63
	bracketsHint = "an IPv6 address is written [address]:port"
)

// Parse parses one of the forms in the package's documentation, apart from a
// host name. It never uses the network; the first service name that is not built
// in makes it read the system's services file. An error quotes the text and wraps
// [ErrMalformed], [ErrUnknownService] or [ErrHostName]. With the first two it also
// wraps the [*net.AddrError] or [*net.DNSError] that package net has for the mistake.
func Parse(text string) (Addr, error) {
	a, name, err := parse("tcp", text)
	if err == nil && name != "" {
		err = ErrHostName
	}
	if err != nil {
		return Addr{}, fmt.Errorf("inetaddr: parse %q: %w", text, err)
	}
	return a, nil
}

// MustParse is like [Parse], but panics on an error. It is meant for constants.
func MustParse(text string) Addr {
	a, err := Parse(text)
	if err != nil {
		panic(err)
	}
	return a
}

// parse returns the address in text, or just its port and a well-formed host name.
func parse(network, text string) (a Addr, name string, err error) {
	var ip netip.Addr
	var port string
	switch colons := strings.Count(text, ":"); {
	case text == "":
		err = malformed("empty text")
	case text[0] == '[':
		ip, port, err = parseBracketed(text[1:])
	case schemeOf(text) != "":
		return a, "", urlError(text)
	case colons > 1:
		err = malformed("too many colons; " + bracketsHint)
	case colons == 1:
		var host string
		host, port, _ = strings.Cut(text, ":")
		ip, name, err = parseHost(host)
	case strings.Contains(text, "."):
		err = malformed("missing port")
	default:
		ip, port = netip.IPv4Unspecified(), text
	}
	if err != nil {
		return Addr{}, "", withHostError(err, text)
	}
	number, err := parsePort(network, port)
	if port == text && errors.Is(err, ErrUnknownService) {
		err = withHostError(fmt.Errorf("%w; a host needs a :port", err), text)
	}
	return From(netip.AddrPortFrom(ip, number)), name, err
}

// schemeOf returns the scheme, with its separator, if text is a URL or begins with a
// network's name as in "tcp:host:80" and "unix:@name". No valid address does either.
func schemeOf(text string) string {
	if i := strings.Index(text, "://"); i > 0 {
		return text[:i+len("://")]
	}
	scheme, rest, _ := strings.Cut(text, ":")
	if strings.HasPrefix(rest, "/") && isLabel(scheme) {
		return text[:len(scheme)+1]
	}
	if strings.ContainsAny(rest, ":@./") {
		switch strings.ToLower(scheme) {
		case "tcp", "tcp4", "tcp6", "udp", "udp4", "udp6", "unix":
			return text[:len(scheme)+1]
		}
	}
	return ""
}

// parseBracketed parses what follows an opening bracket.
func parseBracketed(text string) (ip netip.Addr, port string, err error) {
	host, rest, closed := strings.Cut(text, "]")
	if !closed {
		return ip, "", malformed("missing ]")
	}
	port, ok := strings.CutPrefix(rest, ":")
	if !ok {
		return ip, "", malformed("missing :port after ]")
	}
	ip, err = netip.ParseAddr(host)
	switch zone := ip.Zone(); {
	case err != nil:
		err = fmt.Errorf("%w: invalid IPv6 address: %w", ErrMalformed, err)
	case ip.Is4():
		err = malformed("an IPv4 address takes no brackets")
	case !utf8.ValidString(zone) || strings.ContainsFunc(zone, invalidInZone):
		err = malformed("invalid zone %q", zone)
	}
	return ip, port, err
}

func invalidInZone(r rune) bool { return !unicode.IsPrint(r) || strings.ContainsRune(" [%", r) }

// parseHost parses a host without brackets: nothing, an IPv4 address or a name.
func parseHost(host string) (ip netip.Addr, name string, err error) {
	if host == "" {
		return ip, "", nil
	}
	labels := strings.TrimSuffix(host, ".")
	// C resolvers read 127.1 and 0x7f000001 as addresses, so whatever ends in a
	// number must be a strict address and is never passed on as a name.
	if isNumber(labels[strings.LastIndexByte(labels, '.')+1:]) {
		if ip, err = netip.ParseAddr(host); err != nil {
			err = fmt.Errorf("%w: invalid IPv4 address: %w", ErrMalformed, err)
		}
		return ip, "", err
	}
	if len(labels) > maxNameLen {
		return ip, "", malformed("host name longer than %d bytes", maxNameLen)
	}
	for label := range strings.SplitSeq(labels, ".") {
		if !isLabel(label) {
			return ip, "", malformed("invalid part %q in host name", label)
		}
	}
	return ip, host, nil
}

func parsePort(network, port string) (uint16, error) {
	switch {
	case port == "":
		return 0, nil
	case consistsOf(port, digits):
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil {
			return 0, withPortError(malformed("port %s is above 65535", port), network, port)
		}
		return uint16(number), nil
	case isLabel(port):
		return lookupService(network, port)
	}
	return 0, withPortError(malformed("port %q is neither a number from 0 to 65535 nor a service name", port), network, port)
}

func isNumber(s string) bool {
	if len(s) >= 2 && strings.EqualFold(s[:2], "0x") {
		return consistsOf(s[2:], digits+"abcdefABCDEF")
	}
	return s != "" && consistsOf(s, digits)
}

// isLabel reports whether s may be a service name or one part of a host name.
func isLabel(s string) bool {
	const allowed = digits + "-_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	return s != "" && len(s) <= maxLabelLen && s[0] != '-' && s[len(s)-1] != '-' && consistsOf(s, allowed)
}

func consistsOf(s, set string) bool { return strings.TrimLeft(s, set) == "" }
