package websocket

import (
	"fmt"
	"strings"
)

// caseLimit is MaxMessage for the cases. It is no power of two, as pooled buffers are.
const caseLimit = 70_000

// A protocolCase is a peer's input, and the frames with which an echo must answer it.
type protocolCase struct {
	name     string
	compress bool
	input    string
	want     []string
}

type caseList struct {
	wire
	compress bool
	cases    []protocolCase
}

func (l *caseList) add(name, input string, want ...string) {
	l.cases = append(l.cases, protocolCase{name, l.compress, input, want})
}

// refuse adds a case whose input stands between a message and a ping, and two that come too late.
func (l *caseList) refuse(name, input string, code Code) {
	good := l.frame(0x81, "a") + l.frame(0x89, "b")
	l.add(name, good+input+good, "text a", "pong b", fmt.Sprint("close ", code))
}

func protocolCases(w wire) []protocolCase {
	l := &caseList{wire: w}
	l.addFraming()
	l.addFragments()
	l.addText()
	l.addClosing()
	l.compress = true
	l.addCompression()
	return l.cases
}

// addFraming covers RFC 6455, sections 5.1, 5.2 and 5.5.
func (l *caseList) addFraming() {
	f := l.frame
	for _, n := range []int{0, 1, 125, 126, 127, 65535, 65536, caseLimit} {
		l.add(fmt.Sprint("text of ", n), f(0x81, strings.Repeat("*", n)), "text "+strings.Repeat("*", n))
		l.add(fmt.Sprint("binary of ", n), f(0x82, noise(n)), "binary "+noise(n))
	}
	l.add("pings", f(0x89, "")+f(0x89, "\xff\x00")+f(0x89, noise(125)), "pong ", "pong \xff\x00", "pong "+noise(125))
	l.add("pong that nobody asked for", f(0x8a, "x")+f(0x89, "y"), "pong y")
	l.add("pongs keep their place", f(0x81, "1")+f(0x89, "2")+f(0x82, "3")+f(0x89, "4"), "text 1", "pong 2", "binary 3", "pong 4")
	for _, op := range []byte{8, 9, 10} {
		l.refuse(fmt.Sprint("long control frame ", op), l.header(0x80|op, 126), ProtocolError)
		l.refuse(fmt.Sprint("fragmented control frame ", op), f(op, "")+f(0x80, ""), ProtocolError)
	}
	for bits := byte(1); bits < 8; bits++ {
		l.refuse(fmt.Sprint("reserved bits ", bits), f(0x81|bits<<4, "x"), ProtocolError)
		l.refuse(fmt.Sprint("reserved bits in a ping ", bits), f(0x89|bits<<4, "x"), ProtocolError)
	}
	for _, op := range []byte{3, 4, 5, 6, 7, 11, 12, 13, 14, 15} {
		l.refuse(fmt.Sprint("opcode ", op), f(0x80|op, ""), ProtocolError)
	}
	l.refuse("wrong mask bit", (!l.wire).frame(0x81, "x"), ProtocolError)
	l.refuse("needless 16 bits", l.rawHeader(0x82, 126, 0, 125), ProtocolError)
	l.refuse("needless 64 bits", l.rawHeader(0x82, 127, 0, 0, 0, 0, 0, 0, 255, 255), ProtocolError)
	l.refuse("top bit of the length", l.rawHeader(0x82, 127, 128, 0, 0, 0, 0, 0, 0, 0), ProtocolError)
	l.add("longest length", l.rawHeader(0x82, 127, 127, 255, 255, 255, 255, 255, 255, 255), "close 1009")
	l.add("length above the limit", l.header(0x82, caseLimit+1), "close 1009")
}

// addFragments covers RFC 6455, section 5.4.
func (l *caseList) addFragments() {
	f := l.frame
	l.add("fragments", f(1, "a")+f(0, "bc")+f(0x80, "def")+f(2, "g")+f(0x80, "h"), "text abcdef", "binary gh")
	l.add("empty fragments", f(1, "")+f(0, "")+f(0x80, "")+f(2, "")+f(0, "x")+f(0x80, ""), "text ", "binary x")
	l.add("control between fragments", f(1, "a")+f(0x89, "1")+f(0, "b")+f(0x8a, "")+f(0x89, "2")+f(0x80, "c"), "pong 1", "pong 2", "text abc")
	l.add("fragments up to the limit", f(2, noise(caseLimit))+f(0x89, "x")+f(0x80, ""), "pong x", "binary "+noise(caseLimit))
	l.add("fragments above the limit", f(2, "ab")+l.header(0, caseLimit-1), "close 1009")
	l.refuse("continuation first", f(0, "x"), ProtocolError)
	l.refuse("last continuation first", f(0x80, "x"), ProtocolError)
	l.refuse("message inside another", f(1, "x")+f(0x81, "y"), ProtocolError)
	l.add("continuation after the end", f(1, "a")+f(0x80, "b")+f(0x80, "c"), "text ab", "close 1002")
}

// addText covers RFC 6455, section 8.1.
func (l *caseList) addText() {
	f := l.frame
	const edges = "\x00\u007f\u0080\u07ff\u0800\ud7ff\ue000\ufffd\uffff\U00010000\U0010ffff"
	bytewise := f(1, "")
	for i := range len(edges) {
		bytewise += f(0, edges[i:i+1])
	}
	l.add("edges of UTF-8", f(0x81, edges), "text "+edges)
	l.add("a fragment for each byte", bytewise+f(0x80, ""), "text "+edges)
	// The last byte of each is the first to show the fault.
	for _, bad := range []string{
		"\x80", "é\xbf", "\U00010000\x80", "\xc0", "\xc1", "\xc2a", "\xe0\x9f", "\xe1\x80\xc2", "\xed\xa0", "\xed\xbf",
		"\xf0\x8f", "\xf1\x80\x80a", "\xf4\x90", "\xf5", "\xf8", "\xfe", "\xff",
	} {
		name, last := fmt.Sprintf("%x ", bad), len(bad)-1
		l.refuse(name+"in a message", f(0x81, "κ"+bad+"z"), InvalidData)
		l.add(name+"in a fragment", f(1, "κ"+bad[:last])+f(0, bad[last:]), "close 1007")
		unfinished := f(0x81, "κ"+bad+"z")
		l.add(name+"in part of a frame", unfinished[:len(unfinished)-1], "close 1007")
	}
	for _, short := range []string{"\xc2", "\xe1\x80", "\xf1\x80\x80"} {
		l.refuse(fmt.Sprintf("ends with %x", short), f(0x81, short), InvalidData)
		l.refuse(fmt.Sprintf("fragments end with %x", short), f(1, short)+f(0x80, ""), InvalidData)
	}
}

// addClosing covers RFC 6455, sections 5.5.1 and 7.4.
func (l *caseList) addClosing() {
	f, bye := l.frame, l.close(1000, "")
	for _, code := range []Code{1000, 1001, 1002, 1003, 1007, 1008, 1009, 1010, 1011, 1012, 1013, 1014, 3000, 3999, 4000, 4999} {
		l.add(fmt.Sprint("code ", code), l.close(code, ""), fmt.Sprint("close ", code))
	}
	for _, code := range []Code{0, 999, 1004, 1005, 1006, 1015, 1016, 1100, 2000, 2999, 5000, 65535} {
		l.refuse(fmt.Sprint("code ", code), l.close(code, ""), ProtocolError)
	}
	l.add("no code", f(0x88, ""), "close ")
	l.add("longest reason", l.close(1000, strings.Repeat("€", 41)), "close 1000")
	l.refuse("half a code", f(0x88, "\x03"), ProtocolError)
	l.refuse("reason is not UTF-8", l.close(1000, "\xed\xa0\x80"), InvalidData)
	l.add("frames around a close", f(0x81, "a")+bye+f(0x81, "b")+f(0x89, "c")+bye+"\xff\xff", "text a", "close 1000")
	l.add("close between fragments", f(1, "a")+bye+f(0x80, "b"), "close 1000")
}

// addCompression covers RFC 7692, sections 6 and 7.2. The greetings are its examples.
func (l *caseList) addCompression() {
	const hello, final = "\xf2\x48\xcd\xc9\xc9\x07\x00", "\xf3\x48\xcd\xc9\xc9\x07\x00"
	f, full := l.frame, strings.Repeat("x", caseLimit)
	l.add("compressed and plain", f(0xc1, hello)+f(0x81, "a")+f(0xc2, hello), "text Hello", "text a", "binary Hello")
	l.add("compressed fragments", f(0x41, hello[:3])+f(0x89, "x")+f(0, "")+f(0x80, hello[3:]), "pong x", "text Hello")
	l.add("stored block", f(0xc1, "\x00\x05\x00\xfa\xffHello\x00"), "text Hello")
	l.add("two blocks", f(0xc1, "\xf2\x48\x05\x00\x00\x00\xff\xff\xca\xc9\xc9\x07\x00"), "text Hello")
	l.add("final block", f(0xc1, final+"\x00")+f(0xc1, hello), "text Hello", "text Hello")
	l.add("final block and nothing else", f(0xc1, final), "text Hello")
	l.add("reference across a final block", f(0xc1, final+"\xf2\x00\x11\x00\x00"), "text HelloHello")
	l.add("empty compressed", f(0xc1, "\x00")+f(0xc2, "")+f(0xc1, "\x01")+f(0x41, "")+f(0x80, "\x00"), "text ", "binary ", "text ", "text ")
	l.add("flush inside a character", f(0xc1, deflated("\xe2", "\x82\xac")), "text €")
	l.add("inflates to the limit", f(0xc1, deflated(full)), "deflated text "+full)
	l.add("longer than the limit until inflated", f(0xc2, deflated(noise(caseLimit))), "binary "+noise(caseLimit))
	l.refuse("inflates above the limit", f(0xc1, deflated(full+"x")), MessageTooBig)
	l.add("compressed length far above the limit", l.header(0xc2, 2*caseLimit), "close 1009")
	l.refuse("inflates to bad text", f(0xc1, deflated("\xff")), InvalidData)
	l.refuse("reserved type of block", f(0xc2, "\x06"), InvalidData)
	l.refuse("block is cut short", f(0xc2, "\x00\x20\x00\xdf\xffHello"), InvalidData)
	l.refuse("endless final blocks", f(0xc2, strings.Repeat("\x03\x00", 70)), InvalidData)
	l.add("reference to the last message", f(0xc1, hello)+f(0xc1, "\xf2\x00\x11\x00\x00"), "text Hello", "close 1007")
	l.refuse("RSV1 on a continuation", f(0x41, hello[:3])+f(0xc0, hello[3:]), ProtocolError)
	l.refuse("RSV2 beside RSV1", f(0xe1, hello), ProtocolError)
	for _, op := range []byte{8, 9, 10} {
		l.refuse(fmt.Sprint("RSV1 on control frame ", op), f(0xc0|op, ""), ProtocolError)
	}
}
