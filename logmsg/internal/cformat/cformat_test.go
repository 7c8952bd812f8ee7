package cformat

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func TestMatchesRecordedC(t *testing.T) {
	text, err := os.ReadFile("testdata/printf.txt")
	require.NoError(t, err)
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")[1:]
	require.NotEmpty(t, lines)
	for _, line := range lines {
		var f Spec
		var flags, verb, arg, want string
		_, err := fmt.Sscanf(line, "%q %d %d %s %q %q", &flags, &f.Width, &f.Precision, &verb, &arg, &want)
		require.NoError(t, err, line)
		has := func(flag string) bool { return strings.Contains(flags, flag) }
		f.Left, f.Plus, f.Space, f.Alt, f.Zero = has("-"), has("+"), has(" "), has("#"), has("0")
		f.HasPrecision, f.Precision = f.Precision >= 0, max(f.Precision, 0)
		assert.Equal(t, "kept"+want, string(convert(t, []byte("kept"), f, verb[0], arg)), line)
	}
}

func convert(t *testing.T, dst []byte, f Spec, verb byte, arg string) []byte {
	switch verb {
	case 's':
		return f.String(dst, arg)
	case 'd', 'u', 'o', 'x', 'X':
		digits, negative := strings.CutPrefix(arg, "-")
		n, err := strconv.ParseUint(digits, 10, 64)
		require.NoError(t, err)
		if verb == 'd' {
			return f.Signed(dst, negative, n)
		}
		return f.Unsigned(dst, verb, n)
	}
	x, err := strconv.ParseFloat(arg, 64)
	require.NoError(t, err)
	return f.Float(dst, verb, x)
}

func TestRoundingUpChangesTheNotation(t *testing.T) {
	assert.Equal(t, "1e+06", string(Spec{}.Float(nil, 'g', 999999.5)))
	assert.Equal(t, "0.0001", string(Spec{}.Float(nil, 'g', 0.00009999999)))
}
