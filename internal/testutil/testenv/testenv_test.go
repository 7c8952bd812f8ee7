package testenv_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// recorder notes how a test would have ended.
type recorder struct {
	testing.TB
	outcome string
}

func (r *recorder) Skipf(format string, args ...any) {
	r.outcome = "skip: " + fmt.Sprintf(format, args...)
}

func (r *recorder) Fatalf(format string, args ...any) {
	r.outcome = "fail: " + fmt.Sprintf(format, args...)
}

func TestMissingToolSkipsOrFails(t *testing.T) {
	for noSkip, want := range map[string]string{"": "^skip: .*no-such-tool", "1": "^fail: .*no-such-tool"} {
		t.Setenv("GOACE_NO_SKIP", noSkip)
		r := &recorder{TB: t}
		testenv.Tool(r, "no-such-tool")
		assert.Regexp(t, want, r.outcome)
	}
}

func TestPresentToolGivesItsPath(t *testing.T) {
	self, err := os.Executable()
	require.NoError(t, err)
	r := &recorder{TB: t}
	assert.Equal(t, self, testenv.Tool(r, self))
	assert.Empty(t, r.outcome)
}
