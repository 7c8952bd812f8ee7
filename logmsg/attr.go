package logmsg

import (
	"log/slog"
	"slices"
)

// These bounds stop a [slog.LogValuer] that contains itself.
const (
	maxGroupDepth = 64
	maxGroups     = 1 << 16
)

// A resolver applies slog's rules for handlers to attributes: it resolves
// LogValuers, drops empty attributes and groups, and inlines groups that have no
// name. cut records that it left some out because of the bounds above.
type resolver struct {
	groups int
	cut    bool
}

func (r *resolver) append(dst, attrs []slog.Attr, depth int) []slog.Attr {
	for _, a := range attrs {
		kind := a.Value.Kind()
		if kind == slog.KindLogValuer {
			a.Value = a.Value.Resolve()
			kind = a.Value.Kind()
		}
		switch {
		case kind == slog.KindAny && a.Key == "" && a.Value.Any() == nil:
		case kind != slog.KindGroup:
			dst = append(dst, a)
		case depth == maxGroupDepth || r.groups == maxGroups:
			r.cut = true
		case a.Key == "":
			r.groups++
			dst = r.append(dst, a.Value.Group(), depth+1)
		default:
			r.groups++
			dst = appendGroup(dst, a.Key, r.append(nil, a.Value.Group(), depth+1))
		}
	}
	return dst
}

func appendGroup(dst []slog.Attr, name string, members []slog.Attr) []slog.Attr {
	if len(members) == 0 {
		return dst
	}
	return append(dst, slog.Attr{Key: name, Value: slog.GroupValue(members...)})
}

// A scope holds the attributes bound to a logger at one level of grouping. The
// outermost has no name.
type scope struct {
	name  string
	attrs []slog.Attr
	cut   bool // some were nested too deeply to keep
}

// appendScoped appends the bound attributes, with attrs in the innermost scope.
func (r *resolver) appendScoped(dst []slog.Attr, scopes []scope, attrs []slog.Attr) []slog.Attr {
	dst, r.cut = append(dst, scopes[0].attrs...), r.cut || scopes[0].cut
	if len(scopes) == 1 {
		return r.append(dst, attrs, 0)
	}
	return appendGroup(dst, scopes[1].name, r.appendScoped(nil, scopes[1:], attrs))
}

// A valueSnapshot is the text and JSON of a value of kind Any, taken during the
// logging call. It replaces the value in a record that is written later, by when the
// caller may have changed the original.
type valueSnapshot struct {
	text string
	json []byte
}

func (f valueSnapshot) String() string               { return f.text }
func (f valueSnapshot) MarshalJSON() ([]byte, error) { return f.json, nil }

func snapshotAttrs(attrs []slog.Attr) []slog.Attr {
	attrs = slices.Clone(attrs)
	for i, a := range attrs {
		switch a.Value.Kind() {
		case slog.KindGroup:
			attrs[i].Value = slog.GroupValue(snapshotAttrs(a.Value.Group())...)
		case slog.KindAny:
			attrs[i].Value = slog.AnyValue(valueSnapshot{textOf(a.Value.Any()), jsonOf(a.Value.Any())})
		}
	}
	return attrs
}

// sizeOf estimates the memory that a result of snapshotAttrs holds.
func sizeOf(attrs []slog.Attr) int {
	const attrSize = 40
	n := 0
	for _, a := range attrs {
		n += attrSize + len(a.Key)
		switch a.Value.Kind() {
		case slog.KindGroup:
			n += sizeOf(a.Value.Group())
		case slog.KindString:
			n += len(a.Value.String())
		case slog.KindAny:
			f, _ := a.Value.Any().(valueSnapshot)
			n += len(f.text) + cap(f.json)
		}
	}
	return n
}
