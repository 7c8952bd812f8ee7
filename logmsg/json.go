package logmsg

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/goace/goace/logmsg/internal/callsite"
	"github.com/goace/goace/logmsg/internal/escape"
)

func appendJSON(b []byte, e *entry, limit int) []byte {
	b = append(b, '{')
	if !e.Time.IsZero() {
		b = append(b, `"timestamp":`...)
		b = append(appendUnixTime(b, e.Time), ',')
	}
	b = append(b, `"priority":"`...)
	b = append(b, e.Priority.info().name...)
	if b = append(b, `","pid":`...); e.PID == pid {
		b = append(b, pidText...)
	} else {
		b = strconv.AppendInt(b, int64(e.PID), 10)
	}
	b, _ = appendJSONString(append(b, `,"thread_id":`...), e.Name, len(b)+maxName)
	if e.site != nil {
		b = append(b, e.site.JSON...)
	} else {
		b = callsite.AppendJSON(b, e.File, e.Line)
	}
	b = append(b, `,"message":"`...)

	end := len(b) + limit
	b, whole := escape.JSON(b, e.body(), end)
	if !whole || e.Truncated {
		b = append(b, truncationMark...)
	}
	b = append(b, '"')
	if whole {
		b, whole = appendJSONAttrs(b, e.Attrs, end+1, true)
	}
	if !whole || e.Truncated {
		b = append(b, `,"truncated":true`...)
	}
	return append(b, '}', '\n')
}

// maxName bounds the fields that the record limit does not cover.
const maxName = 1024

func appendPrettyJSON(dst []byte, e *entry, limit int) []byte {
	compact := appendJSON(nil, e, limit)
	out := bytes.NewBuffer(dst)
	if json.Indent(out, compact, "", "  ") != nil {
		return append(dst, compact...) // WithGroup has nested it more deeply than Indent allows
	}
	return out.Bytes()
}

func appendUnixTime(b []byte, t time.Time) []byte {
	seconds, micros := t.Unix(), int64(t.Nanosecond()/1e3)
	if seconds < 0 {
		if micros > 0 {
			seconds, micros = seconds+1, 1e6-micros
		}
		b, seconds = append(b, '-'), -seconds
	}
	if 1e9 <= seconds && seconds < 1e10 { // the years 2001 to 2286
		b = appendSixDigits(appendPair(appendPair(b, uint32(seconds/1e8)), uint32(seconds/1e6%100)), uint32(seconds%1e6))
	} else {
		b = strconv.AppendUint(b, uint64(seconds), 10)
	}
	return appendSixDigits(append(b, '.'), uint32(micros))
}

func appendSixDigits(b []byte, n uint32) []byte {
	return appendPair(appendPair(appendPair(b, n/1e4), n/100%100), n%100)
}

func appendPair(b []byte, n uint32) []byte { return append(b, byte('0'+n/10), byte('0'+n%10)) }

func appendJSONString(b []byte, s string, end int) ([]byte, bool) {
	b, whole := escape.JSON(append(b, '"'), s, end-1)
	if !whole {
		b = append(b, truncationMark...)
	}
	return append(b, '"'), whole
}

// appendJSONAttrs appends members to an open object until b is end bytes long,
// and reports whether all of them fitted.
func appendJSONAttrs(b []byte, attrs []slog.Attr, end int, outermost bool) ([]byte, bool) {
	for i, a := range attrs {
		start := len(b)
		if outermost || i > 0 {
			b = append(b, ',')
		}
		b = append(b, '"')
		if outermost && isFixedKey(a.Key) {
			b = append(b, collisionPrefix...)
		}
		var whole bool
		if b, whole = escape.JSON(b, a.Key, end); !whole || len(b) >= end {
			return b[:start], false
		}
		if b, whole = appendJSONValue(append(b, '"', ':'), a.Value, end); !whole {
			return b, false
		}
		if len(b) > end {
			return b[:start], false
		}
	}
	return b, true
}

// collisionPrefix goes before an attribute's key that would collide with a fixed
// one.
const collisionPrefix = "attr_"

// isFixedKey ignores case, as encoding/json does when it fills a struct.
func isFixedKey(key string) bool {
	if key == "" {
		return false
	}
	first := key[0] | 0x20
	for _, fixed := range [...]string{"timestamp", "priority", "pid", "thread_id", "file", "line", "message", "truncated"} {
		if first == fixed[0] && strings.EqualFold(key, fixed) {
			return true
		}
	}
	return false
}

// appendJSONValue reports false if it cut v. Numbers and times are never cut.
func appendJSONValue(b []byte, v slog.Value, end int) ([]byte, bool) {
	switch kind := v.Kind(); kind {
	case slog.KindString:
		return appendJSONString(b, v.String(), end)
	case slog.KindGroup:
		b, whole := appendJSONAttrs(append(b, '{'), v.Group(), end-1, false)
		return append(b, '}'), whole
	case slog.KindAny:
		encoded := jsonOf(v.Any())
		if len(b)+len(encoded) > end {
			// Part of an array or object is valid only inside a string.
			b, _ = escape.JSON(append(b, '"'), bytes.TrimPrefix(encoded, []byte(`"`)), end)
			return append(b, truncationMark+`"`...), false
		}
		return append(b, encoded...), true
	case slog.KindDuration:
		return strconv.AppendInt(b, int64(v.Duration()), 10), true
	default:
		if kind == slog.KindTime || kind == slog.KindFloat64 && !isFinite(v.Float64()) {
			return append(appendScalar(append(b, '"'), v, kind), '"'), true
		}
		return appendScalar(b, v, kind), true
	}
}

func isFinite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

// appendScalar appends a value whose text never needs escaping.
func appendScalar(b []byte, v slog.Value, kind slog.Kind) []byte {
	switch kind {
	case slog.KindInt64:
		return strconv.AppendInt(b, v.Int64(), 10)
	case slog.KindUint64:
		return strconv.AppendUint(b, v.Uint64(), 10)
	case slog.KindBool:
		return strconv.AppendBool(b, v.Bool())
	case slog.KindTime:
		return v.Time().AppendFormat(b, time.RFC3339Nano)
	case slog.KindDuration:
		return append(b, v.Duration().String()...)
	}
	x, verb := v.Float64(), byte('f')
	if size := math.Abs(x); size != 0 && (size < 1e-6 || size >= 1e21) {
		verb = 'e'
	}
	return strconv.AppendFloat(b, x, verb, -1, 64)
}
