package main

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/stagetest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func bulk(s string) string { return fmt.Sprintf("$%d\r\n%s\r\n", len(s), s) }

func array(words ...string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "*%d\r\n", len(words))
	for _, word := range words {
		text.WriteString(bulk(word))
	}
	return text.String()
}

func refusal(why string) string { return "-ERR Protocol error: " + why + "\r\n" }

const notInteger = "-ERR value is not an integer or out of range\r\n"

// conversations start without the key k, and use no other.
var conversations = map[string]struct{ input, replies string }{
	"ping and echo": {"PING\r\n" + array("pInG", "x") + array("ECHO", ""), "+PONG\r\n" + bulk("x") + bulk("")},
	"binary":        {array("SET", "k", "\x00\r\n$1\xff") + "GET k\nDEL k k\nGET k\n", "+OK\r\n" + bulk("\x00\r\n$1\xff") + ":1\r\n$-1\r\n"},
	"empty value":   {"SET k ''\nGET k\nINCR k\n", "+OK\r\n" + bulk("") + notInteger},
	"nothing":       {"\r\n \t\n*0\r\n*-1\r\nPING\n", "+PONG\r\n"},
	"quotes":        {`ECHO "a \x41\n\"\xZ"` + "\n" + `ECHO x'\n\' '` + "\n", bulk("a A\n\"xZ") + bulk(`x\n' `)},
	"overflow": {
		"INCR k\nSET k 9223372036854775806\nINCR k\nINCR k\nGET k\nSET k -9223372036854775808\nINCR k\n",
		":1\r\n+OK\r\n:9223372036854775807\r\n-ERR increment or decrement would overflow\r\n" +
			bulk("9223372036854775807") + "+OK\r\n:-9223372036854775807\r\n",
	},
	"not integers": {
		"SET k +1\nINCR k\nSET k 01\nINCR k\nSET k -0\nINCR k\nSET k 9223372036854775808\nINCR k\n",
		strings.Repeat("+OK\r\n"+notInteger, 4),
	},
	"wrong arguments": {"GET\nSET k v EX 1\nGET k\n", "-ERR wrong number of arguments for 'get' command\r\n-ERR syntax error\r\n$-1\r\n"},
	"forged reply":    {array("x\r\n+OK%d") + "PING\n", "-ERR unknown command 'x  +OK%d'\r\n+PONG\r\n"},
	"look-alike name": {"PİNG\n", "-ERR unknown command 'PİNG'\r\n"},
	"long name":       {array(strings.Repeat("x", 500)), "-ERR unknown command '" + strings.Repeat("x", 128) + "'\r\n"},
	"cut short":       {"PING\n*2\r\n$4\r\nECHO\r\n$5\r\nab", "+PONG\r\n"},
	"open quote":      {"ECHO \"a\nPING\n", refusal("unbalanced quotes in request")},
	"after a quote":   {"ECHO 'a'b\n", refusal("unbalanced quotes in request")},
	"many words":      {"*65537\r\nPING\n", refusal("invalid multibulk length")},
	"endless length":  {"*" + strings.Repeat("1", maxHeader), refusal("invalid multibulk length")},
	"negative length": {"*1\r\n$-1\r\n", refusal("invalid bulk length")},
	"huge length":     {"*1\r\n$9223372036854775807\r\n", refusal("invalid bulk length")},
	"wrong length":    {"*1\r\n$3\r\nPING\r\n", refusal("expected CRLF after a bulk string")},
	"no string":       {"*1\r\n\nPING\n", refusal("expected '$', got ' '")},
	"no array":        {bulk("PING"), refusal("expected '*', got '$'")},
	"endless line":    {"PING\n" + strings.Repeat("x", maxLine), "+PONG\r\n" + refusal("too big inline request")},
}

// converse gives input to a session in pieces, as a connection would. It overwrites each
// frame after use, and reads large replies only at the end, as a slow client would.
func converse(t testing.TB, p parser, input string, piece int) string {
	s := &session{parser: p, store: newStore(1 << 20)}
	decoder := (*framing.Format)(p.format()).NewDecoder()
	defer decoder.Release()
	var replies []reply
	for rest := range slices.Chunk([]byte(input), piece) {
		for {
			frame, after, err := decoder.Cut(rest)
			if require.NoError(t, err); frame == nil {
				break
			}
			complete, err := s.add(frame)
			if err != nil {
				return join(append(replies, errorReply(nil, err)))
			}
			if complete {
				replies = append(replies, s.answer(nil))
			}
			clear(frame)
			rest = after
		}
	}
	return join(replies)
}

func join(replies []reply) string {
	var text []byte
	for _, r := range replies {
		if text = append(text, r.text...); r.large != nil {
			text = append(append(text, r.large...), "\r\n"...)
		}
	}
	return string(text)
}

func TestConversationsCutAnywhere(t *testing.T) {
	for name, c := range conversations {
		for _, piece := range []int{1, 2, 3, 7, 1 << 20} {
			piece *= 1 + len(c.input)/1000 // keeps the longest quick
			assert.Equal(t, c.replies, converse(t, parser{maxLine}, c.input, piece), "%s in pieces of %d", name, piece)
		}
	}
}

func TestCommandOfManyLargeWordsIsRefused(t *testing.T) {
	word := strings.Repeat("x", maxLine)
	assert.Equal(t, ":0\r\n"+refusal("too big multibulk request"),
		converse(t, parser{maxLine}, array("DEL", word)+array("DEL", word, word), 1000))
}

func TestTrickleCostsLinearWork(t *testing.T) {
	p := parser{16 << 20}
	stagetest.Linear(t, 800<<10, func(n int) {
		require.Equal(t, ":0\r\n", converse(t, p, array("DEL", strings.Repeat("x", n)), 1<<10))
	})
	stagetest.Linear(t, 500, func(n int) {
		require.Equal(t, ":0\r\n", converse(t, p, array(slices.Repeat([]string{"DEL"}, n)...), 3))
	})
}

func TestDeclaredLengthsAllocateNothing(t *testing.T) {
	assert.Less(t, stagetest.Allocated(func() {
		require.Empty(t, converse(t, parser{maxMaxValue}, "*65536\r\n$536870912\r\nx", 1))
	}), uint64(1<<20))
}

func TestReplyKeepsItsValueWhenTheKeyIsSetAgain(t *testing.T) {
	for _, size := range []int{1, maxSmall - len("SETk"), maxSmall, maxSmall + 1, 20000} {
		a, b, c := strings.Repeat("a", size), strings.Repeat("b", size), strings.Repeat("c", size)
		input := "SET k " + a + "\nGET k\n" + array("SET", "k", b) + array("ECHO", c) + "GET k\n" + array("SET", "k", a)
		assert.Equal(t, "+OK\r\n"+bulk(a)+"+OK\r\n"+bulk(c)+bulk(b)+"+OK\r\n", converse(t, parser{maxLine}, input, len(input)), size)
	}
}

func TestGetAndSetOfASmallValueAllocateNothing(t *testing.T) {
	s := &session{parser: parser{maxLine}, store: newStore(1 << 20)}
	input := []byte(array("SET", "key", "value") + array("GET", "key") + "SET key other\nGET key\n")
	replies := make([]byte, 0, 100)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		replies = replies[:0]
		for rest := input; len(rest) > 0; {
			size, frame, _ := s.parser.split(rest, false)
			if complete, _ := s.add(frame); complete {
				replies = s.answer(replies).text
			}
			rest = rest[size:]
		}
	}))
	assert.Equal(t, "+OK\r\n"+bulk("value")+"+OK\r\n"+bulk("other"), string(replies))
}

func FuzzHeaderAgreesWithStrconv(f *testing.F) {
	for _, text := range []string{
		"", "-", "0", "-0", "00", "-01", "+1", "1x", "--1", "10", "-7", "01", "999999999", "1000000000", "9223372036854775807", "9223372036854775808",
		"-9223372036854775808", "-9223372036854775809", "9999999999999999999", "18446744073709551617",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		text, _, _ = strings.Cut(text, "\n")
		want, err := strconv.ParseInt(text, 10, 64)
		got, size, ok := parseHeader([]byte("$" + text + "\r\nrest"))
		if require.Equal(t, err == nil && strconv.FormatInt(want, 10) == text, ok); ok {
			require.Equal(t, want, got)
			require.Equal(t, len(text)+3, size)
		}
	})
}

var replyLine = regexp.MustCompile(`^(?:\+OK|\+PONG|-(?:ERR|OOM) [^\r\n]*|:-?\d+|\$-1|\$(\d+))\r\n`)

func countReplies(t *testing.T, replies string) (count int) {
	for ; replies != ""; count++ {
		match := replyLine.FindStringSubmatch(replies)
		require.NotNil(t, match, "%q", replies)
		if replies = replies[len(match[0]):]; match[1] != "" {
			n, _ := strconv.Atoi(match[1])
			require.Equal(t, "\r\n", replies[n:n+2])
			replies = replies[n+2:]
		}
	}
	return count
}

// FuzzProtocol checks that any input gets well-formed replies, however it is cut, and
// that as a command's words it gets exactly one.
func FuzzProtocol(f *testing.F) {
	for _, c := range conversations {
		f.Add(c.input[:min(len(c.input), 200)], uint8(0))
	}
	f.Fuzz(func(t *testing.T, input string, piece uint8) {
		p := parser{maxLine}
		input = input[:min(len(input), 4000)]
		whole := converse(t, p, input, len(input)+1)
		countReplies(t, whole)
		require.Equal(t, whole, converse(t, p, input, int(piece)+1))
		require.Equal(t, 1, countReplies(t, converse(t, p, array(strings.Split(input, " ")...), int(piece)+1)))
		require.Equal(t, "+OK\r\n"+bulk(input), converse(t, p, array("SET", input, input)+array("GET", input), int(piece)+1))
	})
}
