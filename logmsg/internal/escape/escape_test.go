package escape

import (
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

var samples = []struct{ in, json, quoted, line string }{
	{"", "", "", ""},
	{"plain é 世 😀 \ufffd", "plain é 世 😀 \ufffd", "plain é 世 😀 \ufffd", "plain é 世 😀 \ufffd"},
	{"\"\\\t", `\"\\\t`, `\"\\\t`, "\"\\\t"},
	{"a\r\nb", `a\r\nb`, `a\r\nb`, `a\r\nb`},
	{"\x00\x1b[2J\x7f", `\u0000\u001b[2J\u007f`, `\x00\x1b[2J\x7f`, `\x00\x1b[2J\x7f`},
	{"\u0085\u009b\u2028\u202e\u2066", `\u0085\u009b\u2028\u202e\u2066`, `\u0085\u009b\u2028\u202e\u2066`, `\u0085\u009b\u2028\u202e\u2066`},
	{"\xff\xe4\xb8", `\ufffd\ufffd\ufffd`, `\xff\xe4\xb8`, `\xff\xe4\xb8`},
}

func TestDialects(t *testing.T) {
	for _, s := range samples {
		for d, want := range map[dialect]string{dialectJSON: s.json, dialectQuoted: s.quoted, dialectLine: s.line} {
			got, whole := appendEscaped(nil, []byte(s.in), math.MaxInt, d)
			assert.True(t, whole)
			assert.Equal(t, want, string(got))
		}
	}
}

func FuzzAgainstStandardLibrary(f *testing.F) {
	for _, s := range samples {
		for _, end := range []int16{-1, 0, 5, 9, 100} {
			f.Add(s.in, end)
		}
	}
	f.Fuzz(func(t *testing.T, s string, end int16) {
		reference, err := json.Marshal(s)
		require.NoError(t, err)
		var want, got string
		require.NoError(t, json.Unmarshal(reference, &want))
		all, part := escapeTwice(t, JSON[string], s, int(end))
		require.NoError(t, json.Unmarshal([]byte(`"`+all+`"`), &got))
		require.Equal(t, want, got)
		require.True(t, json.Valid([]byte(`"`+part+`"`)), "a cut split an escape")

		all, part = escapeTwice(t, Quoted[string], s, int(end))
		got, err = strconv.Unquote(`"` + all + `"`)
		require.NoError(t, err)
		require.Equal(t, s, got)
		_, err = strconv.Unquote(`"` + part + `"`)
		require.NoError(t, err, "a cut split an escape")

		all, _ = escapeTwice(t, Line[string], s, int(end))
		require.False(t, strings.ContainsFunc(all, func(r rune) bool { return r != '\t' && disruptsDisplay(r) }))
	})
}

// escapeTwice returns s escaped without and with a limit, and checks that they agree.
func escapeTwice(t *testing.T, escape func([]byte, string, int) ([]byte, bool), s string, end int) (all, part string) {
	unlimited, whole := escape(nil, s, math.MaxInt)
	require.True(t, whole)
	limited, whole := escape(nil, s, end)
	all, part = string(unlimited), string(limited)
	require.Equal(t, len(all) <= max(end, 0), whole)
	require.LessOrEqual(t, len(part), max(end, 0))
	require.True(t, strings.HasPrefix(all, part) && utf8.ValidString(all) && utf8.ValidString(part))
	return all, part
}
