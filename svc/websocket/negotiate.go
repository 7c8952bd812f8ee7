package websocket

import (
	"crypto/sha1"
	"encoding/base64"
	"iter"
	"net/http"
	"strconv"
	"strings"
)

// This file reads the fields of the opening handshake, for both ends.

const (
	keyField        = "Sec-WebSocket-Key"
	acceptField     = "Sec-WebSocket-Accept"
	versionField    = "Sec-WebSocket-Version"
	protocolField   = "Sec-WebSocket-Protocol"
	extensionsField = "Sec-WebSocket-Extensions"

	version = "13"
	keySize = 16

	// deflateTerms are what a client offers and a server answers. Without context takeover
	// compressors can be pooled, and a room's message is compressed once.
	deflateTerms = "permessage-deflate; server_no_context_takeover; client_no_context_takeover"
)

// acceptValue returns the server's answer to a key.
func acceptValue(key string) string {
	sum := sha1.Sum([]byte(key + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
	return base64.StdEncoding.EncodeToString(sum[:])
}

func isToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
	})
}

// split yields the parts of s between separators outside quotes, without surrounding space.
func split(s string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		start, quoted := 0, false
		for i := 0; i < len(s); i++ {
			switch {
			case quoted && s[i] == '\\':
				i++
			case s[i] == '"':
				quoted = !quoted
			case !quoted && s[i] == separator:
				if !yield(strings.Trim(s[start:i], " \t")) {
					return
				}
				start = i + 1
			}
		}
		yield(strings.Trim(s[start:], " \t"))
	}
}

// list returns the elements of a field that is a list, over all of its lines.
func list(h http.Header, field string) (elements []string) {
	for _, line := range h.Values(field) {
		for element := range split(line, ',') {
			if element != "" {
				elements = append(elements, element)
			}
		}
	}
	return elements
}

// asksForUpgrade reports whether h has the two fields that switch to WebSocket.
func asksForUpgrade(h http.Header) bool {
	has := func(field, token string) bool {
		for _, element := range list(h, field) {
			if strings.EqualFold(element, token) {
				return true
			}
		}
		return false
	}
	return has("Connection", "upgrade") && has("Upgrade", "websocket")
}

// deflateParameters are those of one offer of permessage-deflate, or of the answer.
type deflateParameters struct {
	serverNoTakeover bool
	serverWindowBits uint8 // zero if it is not given
	clientWindowBits uint8 // likewise, or if it has no value
	bareClientWindow bool  // it has none, as only an offer may
}

// parseDeflate reports false for another extension, and for a parameter that is unknown,
// repeated or out of range.
func parseDeflate(extension string) (p deflateParameters, ok bool) {
	seen := map[string]bool{}
	for part := range split(extension, ';') {
		name, value, hasValue := strings.Cut(part, "=")
		name = strings.ToLower(strings.TrimRight(name, " \t"))
		bits, validBits := parseWindowBits(strings.TrimLeft(value, " \t"))
		switch {
		case len(seen) == 0:
			ok = name == "permessage-deflate" && !hasValue
		case seen[name]:
			ok = false
		case name == "server_no_context_takeover":
			p.serverNoTakeover, ok = true, !hasValue
		case name == "client_no_context_takeover":
			ok = !hasValue
		case name == "server_max_window_bits":
			p.serverWindowBits, ok = bits, validBits
		case name == "client_max_window_bits":
			p.clientWindowBits, p.bareClientWindow, ok = bits, !hasValue, validBits || !hasValue
		default:
			ok = false
		}
		if seen[name] = true; !ok {
			break
		}
	}
	return p, ok
}

func parseWindowBits(value string) (bits uint8, ok bool) {
	if n := len(value); n >= 2 && value[0] == '"' && value[n-1] == '"' {
		value = strings.ReplaceAll(value[1:n-1], `\`, "")
	}
	n, err := strconv.ParseUint(value, 10, 8)
	return uint8(n), err == nil && value[0] != '0' && n >= minWindowBits && n <= maxWindowBits
}
