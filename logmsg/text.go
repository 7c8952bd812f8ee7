package logmsg

import (
	"cmp"
	"log/slog"
	"strconv"
	"unicode"

	"github.com/goace/goace/logmsg/internal/escape"
)

func (f Format) appendText(b []byte, e *entry, limit int) []byte {
	if f.Style == Verbose || f.Style == VerboseLite {
		b = appendVerbose(b, e, f.Style == Verbose)
	}
	if f.Prefix != "" {
		prefix := entries.Get().(*entry)
		x := expander{out: prefix, record: &e.Record, limit: maxPrefix}
		x.expand(f.Prefix)
		b, _ = appendLines(b, prefix.text, prefix.breaks, len(b)+maxPrefix)
		prefix.free()
	}
	end := len(b) + limit
	b, whole := appendLines(b, e.body(), e.breaks, end)
	if whole {
		b, whole = appendTextAttrs(b, e.Attrs, "", end)
	}
	if !whole || e.Truncated {
		b = append(b, truncationMark...)
	}
	return append(b, '\n')
}

const maxPrefix = 2 * maxName

func appendVerbose(b []byte, e *entry, full bool) []byte {
	b = e.Time.AppendFormat(b, "2006-01-02 15:04:05.000")
	if full {
		b, _ = escape.Line(append(b, '@'), cmp.Or(e.shared.host, "<local_host>"), len(b)+maxName)
		b = strconv.AppendInt(append(b, '@'), int64(e.PID), 10)
	}
	b = append(b, "@LM_"...)
	b = append(append(b, e.Priority.info().name...), '@')
	if full && e.shared.program != "" {
		b, _ = escape.Line(b, e.shared.program, len(b)+maxName)
		b = append(b, '|')
	}
	return b
}

// appendLines escapes text, apart from the newlines at the given offsets.
func appendLines(b, text []byte, breaks []int, end int) ([]byte, bool) {
	start := 0
	for _, at := range breaks {
		if at >= len(text) || text[at] != '\n' {
			break // the final newline, or a message that a callback has edited
		}
		var whole bool
		if b, whole = escape.Line(b, text[start:at], end); !whole || len(b) >= end {
			return b, false
		}
		b, start = append(b, '\n'), at+1
	}
	return escape.Line(b, text[start:], end)
}

// appendTextAttrs appends " group.key=value" for each attribute until b is end
// bytes long, and reports whether all of them fitted.
func appendTextAttrs(b []byte, attrs []slog.Attr, group string, end int) ([]byte, bool) {
	for _, a := range attrs {
		var whole bool
		if a.Value.Kind() == slog.KindGroup {
			b, whole = appendTextAttrs(b, a.Value.Group(), group+a.Key+".", end)
		} else {
			b, whole = appendTextAttr(b, group+a.Key, a.Value, end)
		}
		if !whole {
			return b, false
		}
	}
	return b, true
}

func appendTextAttr(b []byte, key string, v slog.Value, end int) ([]byte, bool) {
	start := len(b)
	b, whole := appendWord(append(b, ' '), key, end)
	if !whole || len(b) >= end {
		return b[:start], false
	}
	b = append(b, '=')
	switch kind := v.Kind(); kind {
	case slog.KindString:
		return appendWord(b, v.String(), end)
	case slog.KindAny:
		return appendWord(b, textOf(v.Any()), end)
	default:
		if b = appendScalar(b, v, kind); len(b) > end {
			return b[:start], false
		}
		return b, true
	}
}

// appendWord appends s, in quotes if it could otherwise be read as several
// attributes.
func appendWord(b []byte, s string, end int) ([]byte, bool) {
	if isBare(s) {
		return escape.Line(b, s, end)
	}
	b, whole := escape.Quoted(append(b, '"'), s, end-1)
	return append(b, '"'), whole
}

func isBare(s string) bool {
	for _, r := range s {
		if r == ' ' || r == '=' || r == '"' || r == unicode.ReplacementChar || !unicode.IsPrint(r) {
			return false
		}
	}
	return s != ""
}
