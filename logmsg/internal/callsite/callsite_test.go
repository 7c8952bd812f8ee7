package callsite

import (
	"runtime"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/testutil/leakcheck"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

type probe struct{ t *testing.T }

// Check compares Caller with the runtime.
//
//go:noinline
func (p *probe) Check() {
	site := Caller(ReturnAddress())
	_, _, line, _ := runtime.Caller(1)
	assert.Equal(p.t, line, site.Line)
	assert.Equal(p.t, `,"file":"callsite_test.go","line":`+strconv.Itoa(line), site.JSON)
}

func inlined(p *probe) { p.Check() }

var (
	methodValue func()
	promoted    interface{ Check() }
)

func TestWrappersSharedByTwoLines(t *testing.T) {
	p := &probe{t}
	methodValue, promoted = p.Check, struct {
		int
		*probe
	}{0, p}
	for range 3 {
		p.Check()
		inlined(p)
		methodValue()
		methodValue()
		promoted.Check()
		promoted.Check()
		func() { defer p.Check() }()
	}
}

//go:noinline
func hintAndTruth() (hint, truth uintptr) {
	var pcs [1]uintptr
	runtime.Callers(2, pcs[:])
	return ReturnAddress(), pcs[0]
}

func TestHintIsTheRuntimesAddressOrZero(t *testing.T) {
	hint, truth := hintAndTruth()
	assert.Contains(t, []uintptr{0, truth}, hint)
}

func TestAddressesThatShareASlot(t *testing.T) {
	_, pc := hintAndTruth()
	site, rival := At(pc), pc+uintptr(len(recent))
	assert.Equal(t, "callsite.TestAddressesThatShareASlot", site.Function)
	assert.Equal(t, rival, At(rival).PC)
	assert.Same(t, site, At(pc))
	assert.Empty(t, At(0).File)
}
