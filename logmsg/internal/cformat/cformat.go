// Package cformat converts numbers and strings as C's printf does, which
// differs from package fmt in %g, %#o, %#x, negative unsigned values, padding
// by bytes, and the spelling of NaN and infinity.
package cformat

import (
	"bytes"
	"math"
	"strconv"
)

// Spec holds the flags, width and precision of one conversion.
type Spec struct {
	Left, Plus, Space, Alt, Zero bool // the flags - + space # 0

	Width        int
	Precision    int
	HasPrecision bool
}

// String appends s as %s does.
func (f Spec) String(dst []byte, s string) []byte {
	if f.HasPrecision && len(s) > f.Precision {
		s = s[:f.Precision]
	}
	if f.Left {
		return Repeat(append(dst, s...), ' ', f.Width-len(s))
	}
	return append(Repeat(dst, ' ', f.Width-len(s)), s...)
}

// Signed appends the number with the given sign and magnitude as %d does.
func (f Spec) Signed(dst []byte, negative bool, magnitude uint64) []byte {
	var scratch [24]byte
	return f.integer(dst, f.sign(negative), f.digits(scratch[:0], magnitude, 10))
}

// Unsigned appends n as the verb u, o, x or X does.
func (f Spec) Unsigned(dst []byte, verb byte, n uint64) []byte {
	var scratch [24]byte
	switch verb {
	case 'o':
		digits := f.digits(scratch[:0], n, 8)
		if f.Alt && (n != 0 || len(digits) == 0) && f.Precision <= len(digits) {
			return f.integer(dst, "0", digits)
		}
		return f.integer(dst, "", digits)
	case 'x', 'X':
		prefix, start := "", len(dst)
		if f.Alt && n != 0 {
			prefix = "0x"
		}
		dst = f.integer(dst, prefix, f.digits(scratch[:0], n, 16))
		if verb == 'X' {
			upper(dst[start:])
		}
		return dst
	}
	return f.integer(dst, "", f.digits(scratch[:0], n, 10))
}

// Float appends x as the verb e, E, f, F, g or G does.
func (f Spec) Float(dst []byte, verb byte, x float64) []byte {
	var scratch [64]byte
	var digits []byte
	switch {
	case math.IsNaN(x):
		digits, f.Zero = append(scratch[:0], "nan"...), false
	case math.IsInf(x, 0):
		digits, f.Zero = append(scratch[:0], "inf"...), false
	default:
		digits = f.finite(scratch[:0], verb|0x20, math.Abs(x))
	}
	if verb < 'a' {
		upper(digits)
	}
	return f.number(dst, f.sign(math.Signbit(x)), 0, digits)
}

func (f Spec) finite(scratch []byte, verb byte, x float64) []byte {
	precision := 6
	if f.HasPrecision {
		precision = f.Precision
	}
	general := verb == 'g'
	if general {
		// The exponent after rounding chooses the notation.
		verb, precision = 'e', max(precision, 1)-1
		rounded := strconv.AppendFloat(scratch, x, 'e', precision, 64)
		exponent, _ := strconv.Atoi(string(rounded[bytes.IndexByte(rounded, 'e')+1:]))
		if -4 <= exponent && exponent <= precision {
			verb, precision = 'f', precision-exponent
		}
	}
	text := strconv.AppendFloat(scratch, x, verb, precision, 64)
	mantissa, exponent := text, ""
	if i := bytes.IndexByte(text, 'e'); i >= 0 {
		mantissa, exponent = text[:i], string(text[i:])
	}
	switch {
	case f.Alt && precision == 0:
		mantissa = append(mantissa, '.')
	case general && !f.Alt && precision > 0:
		mantissa = bytes.TrimSuffix(bytes.TrimRight(mantissa, "0"), []byte("."))
	}
	return append(mantissa, exponent...)
}

func (f Spec) digits(scratch []byte, n uint64, base int) []byte {
	if n == 0 && f.HasPrecision && f.Precision == 0 {
		return scratch
	}
	return strconv.AppendUint(scratch, n, base)
}

func (f Spec) sign(negative bool) string {
	switch {
	case negative:
		return "-"
	case f.Plus:
		return "+"
	case f.Space:
		return " "
	}
	return ""
}

func (f Spec) integer(dst []byte, prefix string, digits []byte) []byte {
	zeros := 0
	if f.HasPrecision {
		zeros, f.Zero = max(f.Precision-len(digits), 0), false
	}
	return f.number(dst, prefix, zeros, digits)
}

func (f Spec) number(dst []byte, prefix string, zeros int, digits []byte) []byte {
	gap := max(f.Width-len(prefix)-zeros-len(digits), 0)
	switch {
	case f.Left:
	case f.Zero:
		zeros, gap = zeros+gap, 0
	default:
		dst, gap = Repeat(dst, ' ', gap), 0
	}
	dst = Repeat(append(dst, prefix...), '0', zeros)
	return Repeat(append(dst, digits...), ' ', gap)
}

// Repeat appends n copies of c, or none if n is negative.
func Repeat(dst []byte, c byte, n int) []byte {
	for range n {
		dst = append(dst, c)
	}
	return dst
}

func upper(text []byte) {
	for i, c := range text {
		if 'a' <= c && c <= 'z' {
			text[i] = c - 'a' + 'A'
		}
	}
}
