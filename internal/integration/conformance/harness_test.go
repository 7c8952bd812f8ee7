package conformance

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgblock"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// The two answers that carry no detail.
const (
	answerOK   = "ok=1"
	answerFail = "err=FAIL"
)

// operations maps the first word of a line to the function that answers it.
type operations map[string]func(args) string

// replay runs each case of a trace file as a subtest. start makes the state for
// one case, and frees it through t.Cleanup.
func replay(t *testing.T, file string, start func(t *testing.T) operations) {
	path := filepath.Join(cmp.Or(os.Getenv("ACE_TRACES"), "testdata"), file)
	cases, err := readTrace(path)
	require.NoError(t, err)
	steps := 0
	for _, c := range cases {
		steps += len(c.steps)
		t.Run(c.name, func(t *testing.T) {
			ops := start(t)
			for _, s := range c.steps {
				if err := s.check(t, ops); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
	t.Logf("%s: %d operations in %d cases", path, steps, len(cases))
}

type traceCase struct {
	name  string
	steps []step
}

type step struct{ where, request, want string }

func readTrace(path string) ([]traceCase, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var cases []traceCase
	steps := 0
	for i, line := range strings.Split(string(text), "\n") {
		line = strings.TrimSuffix(line, "\r")
		if name, ok := strings.CutPrefix(line, "# case "); ok {
			cases = append(cases, traceCase{name: name})
		}
		if line == "" || line[0] == '#' {
			continue
		}
		where := fmt.Sprintf("%s:%d", path, i+1)
		request, want, ok := strings.Cut(line, " => ")
		if !ok {
			return nil, fmt.Errorf("%s: no answer in %q", where, line)
		}
		if len(cases) == 0 {
			cases = append(cases, traceCase{name: "unnamed"})
		}
		c := &cases[len(cases)-1]
		c.steps = append(c.steps, step{where, request, want})
		steps++
	}
	if steps == 0 {
		return nil, fmt.Errorf("%s: no operations", path)
	}
	return cases, nil
}

func (s step) check(t *testing.T, ops operations) error {
	words := strings.Split(s.request, " ")
	op, ok := ops[words[0]]
	if !ok {
		return fmt.Errorf("%s: unknown operation %q", s.where, words[0])
	}
	if got := op(args{t, s.where, words[1:]}); got != s.want {
		return fmt.Errorf("%s: %s\n  ACE:   %s\n  goace: %s", s.where, s.request, s.want, got)
	}
	return nil
}

// args holds the words after the operation, numbered from 0. Its methods end
// the case if a word is missing or malformed.
type args struct {
	t     *testing.T
	where string
	words []string
}

// must ends the case on an error that the trace has no answer for.
func (a args) must(err error) { require.NoError(a.t, err, a.where) }

func (a args) word(i int) string {
	require.Less(a.t, i, len(a.words), "%s: too few arguments", a.where)
	return a.words[i]
}

func (a args) int(i int) int {
	n, err := strconv.Atoi(a.word(i))
	a.must(err)
	return n
}

func (a args) uint64(i int) uint64 {
	n, err := strconv.ParseUint(a.word(i), 10, 64)
	a.must(err)
	return n
}

func (a args) bytes(i int) []byte {
	if a.word(i) == "-" {
		return nil
	}
	p, err := hex.DecodeString(a.word(i))
	a.must(err)
	return p
}

func (a args) quoted(i int) string {
	s, err := strconv.Unquote(a.word(i))
	a.must(err)
	return s
}

// msgType reads a type's name or number. Type.String writes one.
func (a args) msgType(i int) msgblock.Type {
	word := a.word(i)
	for t := range msgblock.User + 1 {
		if t.String() == word {
			return t
		}
	}
	return msgblock.Type(a.int(i))
}

func hexText(p []byte) string { return cmp.Or(hex.EncodeToString(p), "-") }

func boolText(b bool) string {
	if b {
		return "1"
	}
	return "0"
}

func TestHarnessRefusesBadTraces(t *testing.T) {
	path := filepath.Join(t.TempDir(), "trace.txt")
	_, err := readTrace(path)
	require.ErrorIs(t, err, os.ErrNotExist)

	for text, want := range map[string]string{
		"":                 "no operations",
		"# case a\n":       "no operations",
		"# case a\nshow\n": "trace.txt:2: no answer",
	} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := readTrace(path)
		require.ErrorContains(t, err, want)
	}
}

func TestHarnessComparesWholeAnswers(t *testing.T) {
	ops := operations{"show": func(args) string { return "a=1 b=2" }}
	require.NoError(t, step{request: "show", want: "a=1 b=2"}.check(t, ops))
	require.Error(t, step{request: "show", want: "a=1"}.check(t, ops))
	require.Error(t, step{request: "show", want: "a=1 b=2 c=3"}.check(t, ops))
	require.ErrorContains(t, step{request: "hide", want: "a=1 b=2"}.check(t, ops), "unknown operation")
}
