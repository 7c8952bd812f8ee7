package logconf

import (
	"fmt"
	"strings"
)

// maxDepth bounds the nesting of keys, arrays and inline tables. The parser's
// time and memory grow with its square, so a small file could exhaust either.
const maxDepth = 64

// checkDepth counts brackets and the dots of keys, and leaves syntax to the parser.
func checkDepth(text string) error {
	var outer []int // the base outside each open bracket
	base, dots := 0, 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"', '\'', '#':
			i += literalLength(text[i:]) - 1
		case '.':
			dots++
		case ',', '\n':
			dots = 0
		case '[', '{':
			outer = append(outer, base)
			base, dots = base+dots+1, 0
		case ']', '}':
			if last := len(outer) - 1; last >= 0 {
				outer, base, dots = outer[:last], outer[last], 0
			}
		}
		if base+dots > maxDepth {
			return fmt.Errorf("line %d is nested more than %d levels deep", strings.Count(text[:i], "\n")+1, maxDepth)
		}
	}
	return nil
}

// literalLength measures the string or comment that s starts with.
func literalLength(s string) int {
	if s[0] == '#' {
		comment, _, _ := strings.Cut(s, "\n")
		return len(comment)
	}
	quote := s[:1]
	if triple := strings.Repeat(quote, 3); strings.HasPrefix(s, triple) {
		quote = triple
	}
	for i := len(quote); i < len(s); i++ {
		switch {
		case s[i] == '\\' && s[0] == '"':
			i++
		case strings.HasPrefix(s[i:], quote):
			// A multi-line string may end in quotes of its own.
			return len(s) - len(strings.TrimLeft(s[i:], s[:1]))
		}
	}
	return len(s)
}
