package logmsg

import "math"

// A Style is the layout of a record.
type Style uint8

// The styles. The first three are text, followed by attributes as key=value.
const (
	// Plain is the message alone.
	Plain Style = iota
	// VerboseLite is "2026-01-02 15:04:05.000@LM_INFO@message".
	VerboseLite
	// Verbose is "2026-01-02 15:04:05.000@HOST@PID@LM_INFO@PROGRAM|message".
	Verbose
	// JSON is one object a line, with the keys timestamp, priority, pid,
	// thread_id, file, line and message, in that order, then the attributes. One
	// that is named like those keys or "truncated" gets the prefix "attr_". A zero
	// time is left out.
	JSON
	// PrettyJSON is JSON indented by two spaces.
	PrettyJSON
)

// A Format says how a sink writes records. The zero value is plain text.
type Format struct {
	Style Style
	// Prefix goes before the message in the text styles. It may hold those
	// directives of [Logger.LogACE] that take no argument, as in "[%t | %T] ".
	Prefix string
}

const (
	unlimited = math.MaxInt
	// truncationMark follows a message or value that was cut short.
	truncationMark = "...[truncated]"
)

// Append appends r to dst as a sink would write it, final newline included.
func (f Format) Append(dst []byte, r Record) []byte {
	e := entry{Record: r, text: []byte(r.Message)}
	var attrs resolver
	e.Attrs = attrs.append(nil, r.Attrs, 0)
	e.Truncated = e.Truncated || attrs.cut
	if e.shared == nil {
		e.shared = defaultLogger().shared
	}
	return f.append(dst, &e, e.shared.maxRecord)
}

// append appends e to dst in this format, and truncates the message and attributes
// to limit bytes.
func (f Format) append(dst []byte, e *entry, limit int) []byte {
	switch f.Style {
	case JSON:
		return appendJSON(dst, e, limit)
	case PrettyJSON:
		return appendPrettyJSON(dst, e, limit)
	}
	return f.appendText(dst, e, limit)
}
