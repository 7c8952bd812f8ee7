package logmsg

import (
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"syscall"
)

// convertArgument handles the directives that take an argument.
func (x *expander) convertArgument(d directive) {
	switch d.verb {
	case 'e', 'E', 'f', 'F', 'g', 'G', 'A':
		x.float(d)
	case 's', 'C', 'W', 'Z':
		if s, ok := x.string(d.verb); ok {
			x.text(d, s)
		}
	case 'p':
		x.labelledError(d)
	case 'm':
		if s, ok := x.error(d.verb); ok {
			x.text(d, s)
		}
	case '@':
		x.pointer(d)
	case 'r':
		if f, ok := argument[func()](x, d.verb); ok {
			x.call(f)
		}
	default:
		if n, ok := x.integer(d.verb); ok {
			x.convertInteger(d, n)
		}
	}
}

func (x *expander) convertInteger(d directive, n integer) {
	switch d.verb {
	case 'a':
		x.literal("Aborting...")
		x.abort = true
	case 'c':
		d.HasPrecision = false
		if n.isByte {
			x.text(d, string([]byte{byte(n.bits)}))
		} else {
			x.text(d, string(rune(min(n.bits, math.MaxInt32))))
		}
	case 'S':
		x.text(d, describeSignal(int(n.bits)))
	case 'u', 'o', 'x', 'X', 'w', 'z':
		x.out.text = d.Unsigned(x.out.text, d.verb, n.unsigned(d.shorts))
	case 'Q', 'B':
		x.out.text = d.Unsigned(x.out.text, 'u', n.bits)
	default:
		n = n.signed(d.shorts)
		x.out.text = d.Signed(x.out.text, n.negative, n.magnitude())
	}
}

// An integer is an argument of any integer type.
type integer struct {
	bits     uint64 // two's complement
	negative bool
	isInt64  bool
	isByte   bool
}

func (n integer) magnitude() uint64 {
	if n.negative {
		return -n.bits
	}
	return n.bits
}

// unsigned converts as C does: what fits C's int wraps at 32 bits.
func (n integer) unsigned(shorts int) uint64 {
	switch {
	case shorts > 1:
		return uint64(uint8(n.bits))
	case shorts == 1:
		return uint64(uint16(n.bits))
	case n.negative && !n.isInt64 && int64(n.bits) >= math.MinInt32:
		return uint64(uint32(n.bits))
	}
	return n.bits
}

func (n integer) signed(shorts int) integer {
	if shorts == 0 {
		return n
	}
	short := int64(int16(n.bits))
	if shorts > 1 {
		short = int64(int8(n.bits))
	}
	return integer{bits: uint64(short), negative: short < 0}
}

// next takes an argument, or says in the text that there is none.
func (x *expander) next(verb byte) (any, bool) {
	if len(x.args) == 0 {
		x.out.text = append(append(x.out.text, '%', '!', verb), "(MISSING)"...)
		return nil, false
	}
	arg := x.args[0]
	x.args = x.args[1:]
	return arg, true
}

func (x *expander) wrongType(verb byte, arg any) {
	x.appendBadArgument("%!"+string(rune(verb))+"(", arg)
}

func (x *expander) appendBadArgument(opening string, arg any) {
	x.out.text = fmt.Appendf(x.out.text, "%s%T=%s)", opening, arg, textOf(arg))
}

func argument[T any](x *expander, verb byte) (value T, ok bool) {
	arg, ok := x.next(verb)
	if !ok {
		return value, false
	}
	if value, ok = arg.(T); !ok {
		x.wrongType(verb, arg)
	}
	return value, ok
}

func (x *expander) integer(verb byte) (integer, bool) {
	arg, ok := x.next(verb)
	if !ok {
		return integer{}, false
	}
	switch v := reflect.ValueOf(arg); {
	case v.CanInt():
		return integer{bits: uint64(v.Int()), negative: v.Int() < 0, isInt64: v.Kind() == reflect.Int64}, true
	case v.CanUint():
		return integer{bits: v.Uint(), isByte: v.Kind() == reflect.Uint8}, true
	case v.Kind() == reflect.Bool && strings.IndexByte("diu", verb) >= 0: // as C++ promotes it
		if v.Bool() {
			return integer{bits: 1}, true
		}
		return integer{}, true
	}
	x.wrongType(verb, arg)
	return integer{}, false
}

func (x *expander) float(d directive) {
	arg, ok := x.next(d.verb)
	if !ok {
		return
	}
	switch v := reflect.ValueOf(arg); {
	case !v.CanFloat():
		x.wrongType(d.verb, arg)
	case d.verb == 'A':
		x.out.text = d.Float(x.out.text, 'f', v.Float())
	default:
		x.out.text = d.Float(x.out.text, d.verb, v.Float())
	}
}

func (x *expander) string(verb byte) (string, bool) {
	arg, ok := x.next(verb)
	if !ok {
		return "", false
	}
	switch v := arg.(type) {
	case nil:
		return "(null)", true
	case string:
		return v, true
	case []rune:
		return string(v), true
	case []byte, error, fmt.Stringer:
		return textOf(v), true
	}
	if v := reflect.ValueOf(arg); v.Kind() == reflect.String {
		return v.String(), true
	}
	x.wrongType(verb, arg)
	return "", false
}

func (x *expander) error(verb byte) (string, bool) {
	arg, ok := x.next(verb)
	if !ok {
		return "", false
	}
	if !isError(arg) {
		x.wrongType(verb, arg)
		return "", false
	}
	return textOf(arg), true
}

// isError includes nil, which is what a nil error becomes as an argument.
func isError(arg any) bool {
	_, ok := arg.(error)
	return ok || arg == nil
}

func (x *expander) labelledError(d directive) {
	if len(x.args) > 0 && !isError(x.args[0]) {
		label, ok := x.string(d.verb)
		if !ok {
			return
		}
		x.text(d, label)
		x.literal(": ")
		d = directive{verb: d.verb} // the width belongs to the label
	}
	if s, ok := x.error(d.verb); ok {
		x.text(d, s)
	}
}

func (x *expander) pointer(d directive) {
	arg, ok := x.next(d.verb)
	if !ok {
		return
	}
	var address uint64
	switch v := reflect.ValueOf(arg); v.Kind() {
	case reflect.Invalid:
	case reflect.Uintptr:
		address = v.Uint()
	case reflect.Pointer, reflect.UnsafePointer, reflect.Chan, reflect.Func, reflect.Map, reflect.Slice:
		address = uint64(v.Pointer())
	default:
		x.wrongType(d.verb, arg)
		return
	}
	if address == 0 {
		d.HasPrecision = false
		x.text(d, "(nil)")
		return
	}
	d.Alt = true
	x.out.text = d.Unsigned(x.out.text, 'x', address)
}

func (x *expander) call(f func()) {
	defer func() {
		if p := recover(); p != nil {
			x.appendBadArgument("%!r(PANIC ", p)
		}
	}()
	f()
}

func describeSignal(number int) string {
	text := syscall.Signal(number).String()
	if text == "" || strings.HasPrefix(text, "signal ") {
		return "Unknown signal " + strconv.Itoa(number)
	}
	return strings.ToUpper(text[:1]) + text[1:]
}
