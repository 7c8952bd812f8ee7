package logmsg

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var jsonFormat = Format{Style: JSON}

func TestJSONKeysComeInOrder(t *testing.T) {
	l, out := capture(jsonFormat, Config{Name: "worker-1"})
	l.Info("m", slog.Int("n", 1))
	assert.Regexp(t, fmt.Sprintf(`^\{"timestamp":\d{10}\.\d{6},"priority":"INFO","pid":%d,"thread_id":"worker-1",`+
		`"file":"format_test.go","line":%d,"message":"m","n":1\}\n$`, os.Getpid(), thisLine()-2), out())
}

func TestAppendMatchesASink(t *testing.T) {
	for style := Plain; style <= PrettyJSON; style++ {
		format := Format{Style: style, Prefix: "%n %t "}
		var kept []Record
		l, out := capture(format, Config{Program: "p", Sinks: []Sink{Callback(func(r Record) error {
			kept = append(kept, r)
			return nil
		})}})
		l.With(slog.Int("a", 1)).LogACE(Info, "a\n%s\n", "b\n")
		l.Info("reuses the buffers", slog.Int("b", 2))
		assert.Equal(t, out(), string(format.Append(format.Append(nil, kept[0]), kept[1])))
	}
}

func TestTimestampsFarFromNow(t *testing.T) {
	for want, when := range map[string]time.Time{
		"0.000000":           time.Unix(0, 999),
		"-0.250000":          time.Unix(-1, 75e7),
		"-2.000000":          time.Unix(-2, 0),
		"999999999.000001":   time.Unix(1e9-1, 1e3),
		"1020304050.060708":  time.Unix(1020304050, 60708e3),
		"9999999999.999999":  time.Unix(1e10-1, 1e9-1),
		"10000000000.000000": time.Unix(1e10, 0),
	} {
		assert.Equal(t, want, string(appendUnixTime(nil, when)))
	}
}

type rawMarshaler string

func (m rawMarshaler) MarshalJSON() ([]byte, error) { return []byte(m), nil }

func TestAwkwardValues(t *testing.T) {
	for _, c := range []struct {
		value      any
		text, json string
	}{
		{"", `""`, `""`},
		{"a b=\"c\"\n", `"a b=\"c\"\n"`, `"a b=\"c\"\n"`},
		{"\xff<", `"\xff<"`, `"\ufffd<"`},
		{math.NaN(), "NaN", `"NaN"`},
		{math.Inf(-1), "-Inf", `"-Inf"`},
		{1e21, "1e+21", "1e+21"},
		{uint64(math.MaxUint64), "18446744073709551615", "18446744073709551615"},
		{true, "true", "true"},
		{nil, "<nil>", "null"},
		{time.Second, "1s", "1000000000"},
		{time.Date(12026, 1, 2, 3, 4, 5, 0, time.UTC), "12026-01-02T03:04:05Z", `"12026-01-02T03:04:05Z"`},
		{errors.New("a b"), `"a b"`, `"a b"`},
		{(*os.PathError)(nil), "<nil>", `"<nil>"`},
		{[]byte("hi"), "hi", `"aGk="`},
		{map[string]int{"a": 1}, "map[a:1]", `{"a":1}`},
		{[]float64{math.NaN()}, "[NaN]", `"!ERROR: json: unsupported value: NaN"`},
		{rawMarshaler("[\n\"\xff\"]"), `"[\n\"\xff\"]"`, `["\ufffd"]`},
		{doublePanic{}, `"!PANIC in logmsg.doublePanic"`, `"!PANIC: !PANIC in logmsg.doublePanic"`},
	} {
		r := Record{Message: "m", Attrs: []slog.Attr{slog.Any("k", c.value)}}
		for _, attrs := range [][]slog.Attr{r.Attrs, snapshotAttrs(r.Attrs)} {
			r.Attrs = attrs
			assert.Equal(t, "m k="+c.text+"\n", string(Format{}.Append(nil, r)))
			_, got, _ := strings.Cut(string(jsonFormat.Append(nil, r)), `"k":`)
			assert.Equal(t, c.json+"}\n", got)
		}
	}
}

func TestValuesThatContainThemselves(t *testing.T) {
	ring, slice := map[string]any{}, []any{nil}
	ring["next"], slice[0] = ring, slice
	var object strings.Builder
	l, out := capture(Format{}, Config{Sinks: []Sink{Background(Writer(&object, jsonFormat), 0)}})
	l.Info("m", slog.Any("map", ring), slog.Any("slice", &struct{ hidden any }{slice}))
	require.NoError(t, l.Close())
	assert.Equal(t, 2, strings.Count(out(), "contains itself"))
	assert.Contains(t, decode(t, object.String())["map"], "cycle")
}

type endless struct{}

func (endless) LogValue() slog.Value {
	return slog.GroupValue(slog.Any("a", endless{}), slog.Any("b", endless{}))
}

func TestEndlessLogValuerIsVisiblyCut(t *testing.T) {
	l, out := capture(jsonFormat, Config{})
	l.Info("m", slog.Any("k", endless{}))
	assert.Equal(t, true, decode(t, out())["truncated"])
	l.With(slog.Any("k", endless{})).With().Info("m")
	assert.Equal(t, true, decode(t, out())["truncated"])
}

func TestDeepJSONStaysParseableAndSmall(t *testing.T) {
	l, out := capture(Format{Style: PrettyJSON}, Config{})
	for _, depth := range []int{2000, 10000} {
		deep := strings.Repeat("[", depth) + strings.Repeat("]", depth)
		l.Info("m", slog.Any("k", json.RawMessage(deep)))
		text := out()
		require.Less(t, len(text), DefaultMaxRecord)
		assert.Equal(t, deep, decode(t, text)["k"])
	}
	l.Info("m", slog.Any("k", []string{`"` + strings.Repeat("[", 200)}))
	assert.Len(t, decode(t, out())["k"], 1, "brackets in a string are not nesting")
}

func TestAttributeCannotDisplaceAFixedKey(t *testing.T) {
	l, out := capture(jsonFormat, Config{})
	for _, key := range []string{"timestamp", "priority", "pid", "thread_id", "file", "line", "message", "truncated", "PID", "meſſage"} {
		forged := slog.String(key, "forged")
		l.Info("m", forged)
		l.With(forged).Info("m")
		l.Info("m", slog.Group("", forged))
		for line := range strings.Lines(out()) {
			object := decode(t, line)
			assert.NotEqual(t, "forged", object[key])
			assert.Equal(t, "forged", object["attr_"+key])
		}
	}
}

func TestTextCannotForgeARecord(t *testing.T) {
	const evil = "x\r\nLM_ALERT forged\x1b[2K\u2028\u009b"
	l, out := capture(Format{Style: Verbose, Prefix: "%t %n "}, Config{Name: evil, Host: evil, Program: evil})
	l.SetTracing(true)
	l.Info(evil, slog.String(evil, evil), slog.Group(evil, slog.Any("k", errors.New(evil))))
	l.Infof("%s\n", evil)
	l.LogACE(Info, "%s%c%p%t%d\n", evil, '\n', evil, errors.New(evil), evil, evil)
	l.HexDump(Info, evil, nil)
	l.Trace(evil).Leave()
	slog.New(l).WithGroup(evil).Info(evil, evil, evil)
	text := out()
	assert.Equal(t, 7, strings.Count(text, "\n"))
	assert.False(t, strings.ContainsAny(text, "\r\x1b\u2028\u009b"))
}

func TestCutFallsBetweenCharacters(t *testing.T) {
	l, out := capture(Format{}, Config{MaxRecord: 7})
	l.Info("世界世界")
	l.Info("1234567")
	l.LogACE(Info, "1234567\n")
	l.Info("123", slog.Int("n", 123))
	assert.Equal(t, "世界"+truncationMark+"\n1234567\n1234567\n123"+truncationMark+"\n", out())
}

func FuzzJSON(f *testing.F) {
	for _, s := range []string{"", "pid", "a\"\\\n\x00\xff世\u2028", `{"a":["\""]}`, "\"\xff\""} {
		for _, limit := range []uint16{1, 9, 30, 60, 1000} {
			f.Add(s, s, s, math.NaN(), limit)
		}
	}
	f.Fuzz(func(t *testing.T, msg, key, value string, x float64, limit uint16) {
		var pretty, text strings.Builder
		l, out := capture(jsonFormat, Config{Name: key, MaxRecord: int(limit), Sinks: []Sink{
			Writer(&pretty, Format{Style: PrettyJSON}), Writer(&text, Format{}),
		}})
		l.Info(msg, slog.Group("g", slog.String("s", value), slog.Float64("x", x), slog.Any("raw", rawMarshaler(value))),
			slog.String("k"+key, value), slog.Any("e", errors.New(value)), slog.Bool(key, true))

		line := out()
		require.True(t, utf8.ValidString(line) && json.Valid([]byte(line)), line)
		require.Equal(t, 1, strings.Count(line, "\n"))
		require.Equal(t, 1, strings.Count(text.String(), "\n"))
		require.Less(t, len(line), l.shared.maxRecord+maxName+300)
		var got, indented struct {
			Message   string
			Truncated bool
			G         json.RawMessage
		}
		require.NoError(t, json.Unmarshal([]byte(line), &got))
		require.NoError(t, json.Unmarshal([]byte(pretty.String()), &indented))
		require.Equal(t, got.Message, indented.Message)
		if got.Truncated {
			require.True(t, strings.HasPrefix(throughJSON(t, msg), strings.TrimSuffix(got.Message, truncationMark)))
			return
		}
		require.Equal(t, throughJSON(t, msg), got.Message)
		if !strings.EqualFold(key, "g") {
			var group struct{ S string }
			require.NoError(t, json.Unmarshal(got.G, &group))
			require.Equal(t, throughJSON(t, value), group.S)
		}
	})
}

// throughJSON returns what encoding/json makes of s, there and back.
func throughJSON(t *testing.T, s string) (back string) {
	encoded, err := json.Marshal(s)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(encoded, &back))
	return back
}
