package conformance

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/goace/goace/logmsg"
)

func TestLog(t *testing.T) {
	replay(t, "log.txt", func(*testing.T) operations {
		var text string
		log := logmsg.New(logmsg.Config{Sinks: []logmsg.Sink{logmsg.Callback(func(r logmsg.Record) error {
			text += r.Message
			return nil
		})}})
		setMask := map[string]func(logmsg.Priority) logmsg.Priority{"process": log.SetProcessMask, "thread": log.SetMask}
		return operations{
			"mask": func(a args) string {
				return fmt.Sprintf("prev=%d", setMask[a.word(0)](logmsg.Priority(a.int(1))))
			},
			"log": func(a args) string {
				text = ""
				log.LogACE(logmsg.Priority(a.int(0)), a.quoted(1), logArguments(a)...)
				return "text=" + traceQuoted(text)
			},
		}
	})
}

func logArguments(a args) []any {
	switch {
	case len(a.words) < 3:
		return nil
	case strings.HasPrefix(a.word(2), `"`):
		return []any{a.quoted(2)}
	case strings.Contains(a.word(2), "."):
		x, err := strconv.ParseFloat(a.word(2), 64)
		a.must(err)
		return []any{x}
	}
	return []any{a.int(2)}
}

// traceQuoted writes s as the traces do, as one word.
func traceQuoted(s string) string {
	out := []byte{'"'}
	for _, c := range []byte(s) {
		if c <= ' ' || c > '~' || c == '"' || c == '\\' {
			out = fmt.Appendf(out, `\x%02x`, c)
		} else {
			out = append(out, c)
		}
	}
	return string(out) + `"`
}
