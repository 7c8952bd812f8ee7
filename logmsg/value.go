package logmsg

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"

	"github.com/goace/goace/logmsg/internal/escape"
)

// maxValueDepth bounds the nesting inside a value of kind Any.
const maxValueDepth = 100

// textOf returns what %+v prints for v, or the string of a []byte. If v contains
// itself or its methods panic, it returns an error text instead.
func textOf(v any) (text string) {
	if b, ok := v.([]byte); ok {
		return string(b)
	}
	// fmt recovers from a panic in a String or Error method, but not from a second
	// one while it prints the value of the first.
	defer func() {
		if recover() != nil {
			text = fmt.Sprintf("!PANIC in %T", v)
		}
	}()
	if tooDeep(reflect.ValueOf(v), 0) {
		return fmt.Sprintf("!ERROR: %T contains itself or is nested too deeply", v)
	}
	return fmt.Sprintf("%+v", v)
}

// tooDeep reports whether printing v with fmt would nest deeper than maxValueDepth.
// On a map or slice that contains itself fmt overflows the stack, which no recover
// can stop.
func tooDeep(v reflect.Value, depth int) bool {
	if depth > maxValueDepth {
		return true
	}
	if !v.IsValid() || v.CanInterface() && slices.ContainsFunc(selfPrinting, v.Type().Implements) {
		return false
	}
	switch v.Kind() {
	case reflect.Interface:
		return tooDeep(v.Elem(), depth)
	case reflect.Pointer:
		return depth == 0 && tooDeep(v.Elem(), 1)
	case reflect.Struct:
		for i := range v.NumField() {
			if tooDeep(v.Field(i), depth+1) {
				return true
			}
		}
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			if tooDeep(v.Index(i), depth+1) {
				return true
			}
		}
	case reflect.Map:
		for it := v.MapRange(); it.Next(); {
			if tooDeep(it.Value(), depth+1) {
				return true
			}
		}
	}
	return false
}

var selfPrinting = []reflect.Type{reflect.TypeFor[error](), reflect.TypeFor[fmt.Stringer](), reflect.TypeFor[fmt.Formatter]()}

// jsonOf returns v as valid JSON. If v cannot be encoded or its methods panic, it
// returns a JSON string that says so.
func jsonOf(v any) (out []byte) {
	defer func() {
		if p := recover(); p != nil {
			out = jsonString("!PANIC: " + textOf(p))
		}
	}()
	switch v := v.(type) {
	case valueSnapshot:
		return v.json
	case json.Marshaler:
	case error:
		return jsonString(textOf(v))
	}
	var buf bytes.Buffer
	encoder := json.NewEncoder(&buf)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return jsonString("!ERROR: " + err.Error())
	}
	out = bytes.TrimSuffix(buf.Bytes(), []byte("\n"))
	// Parsers refuse JSON that is nested so deeply, and indenting it would take
	// quadratic space, so log it as a string.
	if jsonDepth(out) > maxValueDepth {
		return jsonString(string(out))
	}
	// A Marshaler's output is checked for syntax but not for its encoding.
	return bytes.ToValidUTF8(out, []byte(`\ufffd`))
}

// jsonDepth returns how deeply valid JSON is nested.
func jsonDepth(text []byte) int {
	depth, deepest, quoted := 0, 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '[' || c == '{':
			depth++
			deepest = max(deepest, depth)
		case c == ']' || c == '}':
			depth--
		}
	}
	return deepest
}

func jsonString(s string) []byte {
	out, _ := escape.JSON([]byte{'"'}, s, unlimited)
	return append(out, '"')
}
