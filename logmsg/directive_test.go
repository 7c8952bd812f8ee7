package logmsg

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"syscall"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDirectives(t *testing.T) {
	err, pointer := errors.New("no such file"), new(int)
	when := time.Date(2026, 1, 2, 15, 4, 5, 6000, time.Local)
	l, out := capture(Format{}, Config{Name: "w"})
	for _, c := range []struct {
		format string
		args   []any
		want   string
	}{
		{"%d %i %u %x", []any{-1, true, -1, -1}, "-1 1 4294967295 ffffffff"},
		{"%hd %hhd %hu %hhx", []any{65535, 255, -1, 0x1ff}, "-1 -1 65535 ff"},
		{"%q %Q %b %B %:", []any{int64(math.MinInt64), uint64(math.MaxUint64), -2, 3, 4}, "-9223372036854775808 18446744073709551615 -2 3 4"},
		{"%*d|%*d|%.*f|%.*f", []any{3, 1, -3, 1, 1, 2.25, -1, 0.5}, "  1|1  |2.2|0.500000"},
		{"%g %A %E %G", []any{1234567.0, float32(1.5), 1.0, math.Inf(1)}, "1.23457e+06 1.500000 1.000000E+00 INF"},
		{"%c%c%c %w %z", []any{byte('a'), '世', -1, 'A', 'B'}, "a世\ufffd 65 66"},
		{"%s %C %W %Z %s %s", []any{nil, []byte("b"), []rune("é"), "z", err, time.Second}, "(null) b é z no such file 1s"},
		{"%p; %p; %m; %m", []any{"open", err, err, err, nil}, "open: no such file; no such file; no such file; <nil>"},
		{"%@ %@", []any{pointer, nil}, fmt.Sprintf("%p (nil)", pointer)},
		{"%S, %S, %S", []any{2, syscall.SIGINT, 999}, "Interrupt, Interrupt, Unknown signal 999"},
		{"%n %t %-3t| %N", nil, "<unknown> w w  | directive_test.go"},
		{"%#D|%#T", []any{when, when}, "2026-01-02 15:04:05.000006|15:04:05.000006"},
		{"%}%}%{%Ia%}", nil, "    a"},
		{"%5y %-é 100%", nil, "%5y %-é 100%"},
		{"%s", []any{"%d%a%n"}, "%d%a%n"},

		{"%d %s %p %#T", nil, "%!d(MISSING) %!s(MISSING) %!p(MISSING) %!T(MISSING)"},
		{"%d %s %f %m %@", []any{"a", 1, 2, 3, 4}, "%!d(string=a) %!s(int=1) %!f(int=2) %!m(int=3) %!@(int=4)"},
		{"%p", []any{"open"}, "open: %!p(MISSING)"},
		{"%*d %r", []any{"a", 1, 2}, "%!*(string=a)1 %!r(int=2)"},
		{"a\n", []any{1, nil}, "a%!(EXTRA int=1)%!(EXTRA <nil>=<nil>)"},
		{"%r", []any{func() { panic("x") }}, "%!r(PANIC string=x)"},
		{"%s", []any{doublePanic{}}, "!PANIC in logmsg.doublePanic"},
	} {
		l.LogACE(Info, c.format, c.args...)
		assert.Equal(t, c.want+"\n", out(), c.format)
	}
}

func TestLongIsALineNumber(t *testing.T) {
	l, out := capture(Format{}, Config{})
	l.LogACE(Info, "%ld")
	assert.Equal(t, fmt.Sprintf("%dd\n", thisLine()-1), out())
}

func TestCalledFunctionLogsFirst(t *testing.T) {
	l, out := capture(Format{}, Config{})
	l.LogACE(Info, "a%rb", func() { l.Info("inner") })
	assert.Equal(t, "inner\nab\n", out())
}

func TestStackTrace(t *testing.T) {
	l, out := capture(Format{}, Config{})
	l.LogACE(Info, "%?")
	assert.Regexp(t, `\n\S+\.TestStackTrace\(`, out())
}

func TestAbortFlushesBeforeItExits(t *testing.T) {
	var events list[string]
	l, _ := loggerTo(Background(callbackTo(events.add), 0))
	l.shared.exit = func(status int) { events.add(fmt.Sprint("exit ", status)) }
	l.LogACE(Emergency, "lost: %a", 1)
	require.NoError(t, l.Close())
	assert.Equal(t, []string{"lost: Aborting...", "exit 134"}, events.all())
}

func TestHugeWidthsAreCut(t *testing.T) {
	l, out := capture(Format{}, Config{MaxRecord: 10})
	for _, format := range []string{"%*d", "%.*d", "%{%*I%}%d", "%99999999999999999999d%d"} {
		l.LogACE(Info, format, math.MaxInt, 1)
		assert.Regexp(t, `^[ \d]{10}\.\.\.\[truncated\]\n$`, out(), format)
	}
}

func FuzzDirectives(f *testing.F) {
	for _, verb := range verbs {
		f.Add("a\n%-8.3"+string(verb)+"%*"+string(verb), "x\n\x1b\xff", int64(-7), 1.5, uint32(verb)*2654435761, uint8(verb))
	}
	f.Fuzz(func(t *testing.T, format, s string, n int64, x float64, choice uint32, limit uint8) {
		kinds := []any{s, n, x, errors.New(s), nil, []byte(s), byte(n), int(n), uint64(n), time.Unix(n, 0), func() {}, &n, doublePanic{}}
		var args []any
		for ; choice > 0; choice /= uint32(len(kinds)) {
			args = append(args, kinds[choice%uint32(len(kinds))])
		}
		var object strings.Builder
		l, out := capture(Format{}, Config{MaxRecord: int(limit) + 1, Sinks: []Sink{Writer(&object, Format{Style: JSON})}})
		l.shared.exit = func(int) {}
		l.LogACE(Info, format, args...)

		text := out()
		require.LessOrEqual(t, len(text), int(limit)+1+len(truncationMark)+1)
		require.True(t, utf8.ValidString(text) && strings.HasSuffix(text, "\n"))
		require.False(t, strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }))
		if !strings.Contains(format, "?") {
			require.LessOrEqual(t, strings.Count(text, "\n"), 1+strings.Count(format, "\n")+strings.Count(format, "$"))
		}
		require.Contains(t, decode(t, object.String()), "message")

		prefixed, out := capture(Format{Prefix: format}, Config{})
		prefixed.Info("message")
		require.True(t, strings.HasSuffix(out(), "message\n"))
		require.Zero(t, prefixed.Stats())
	})
}
