package logmsg

import (
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
)

func TestPriorityNamesAndThresholds(t *testing.T) {
	assert.Equal(t, "SHUTDOWN|TRACE|DEBUG|INFO|NOTICE|WARNING|STARTUP|ERROR|CRITICAL|ALERT|EMERGENCY", All.String())
	assert.Equal(t, "NONE", Priority(0).String())
	assert.Equal(t, "Priority(2048)", (All + 1).String())
	assert.Equal(t, Warning|Error|Critical|Alert|Emergency, AtLeast(Warning), "Startup has a higher bit but a lower level")
	assert.Equal(t, All&^(Trace|Debug), AtLeast(Info))
	assert.Equal(t, All, AtLeast(Trace))
}

func TestEachMethodGivesItsPriorityAndCaller(t *testing.T) {
	l, out := capture(Format{Prefix: "%M %N:%l "}, Config{})
	for _, c := range []struct {
		p    Priority
		line int
		call func()
	}{
		{Debug, thisLine(), func() { l.Debug("a"); l.Debugf("%c", 'a') }},
		{Info, thisLine(), func() { l.Info("a"); l.Infof("%c", 'a') }},
		{Notice, thisLine(), func() { l.Notice("a"); l.Noticef("%c", 'a') }},
		{Warning, thisLine(), func() { l.Warning("a"); l.Warningf("%c", 'a') }},
		{Error, thisLine(), func() { l.Error("a"); l.Errorf("%c", 'a') }},
		{Critical, thisLine(), func() { l.Critical("a"); l.Criticalf("%c", 'a') }},
		{Alert, thisLine(), func() { l.Log(Alert, "a"); l.Logf(Alert, "%c\n", 'a') }},
		{Startup, thisLine(), func() { l.LogACE(Startup, "a"); l.LogACE(Startup, "a\n") }},
	} {
		l.SetProcessMask(c.p)
		c.call()
		c.call() // the site is now remembered
		assert.Equal(t, strings.Repeat(fmt.Sprintf("LM_%v logger_test.go:%d a\n", c.p, c.line), 4), out())
		l.SetProcessMask(All &^ c.p)
		c.call()
		assert.Empty(t, out())
	}
}

func TestOwnMaskAddsButCannotSilence(t *testing.T) {
	l := New(Config{})
	assert.Equal(t, All, l.SetProcessMask(Error))
	child := l.Child("")
	assert.Zero(t, child.SetMask(Debug))
	assert.True(t, child.Logs(Debug) && child.Logs(Error))
	assert.False(t, child.Logs(Info) || l.Logs(Debug))
	child.SetProcessMask(Info)
	assert.Equal(t, Info, l.ProcessMask())
}

func TestMaskedCallFormatsNothing(t *testing.T) {
	l, out := capture(Format{}, Config{})
	l.SetProcessMask(Info)
	arg := stringerFunc(func() string { t.Error("formatted"); return "" })
	l.Debugf("%v", arg)
	l.Debug("", slog.Any("k", arg))
	l.LogACE(Debug, "%{%s", arg)
	l.HexDump(Debug, "", nil)
	l.LogACE(Info, "%Ia")
	assert.Equal(t, "a\n", out())
}

func TestChildInheritsAndThenDiverges(t *testing.T) {
	l, out := capture(Format{Prefix: "%t:%I"}, Config{})
	l.SetMask(Debug)
	l.LogACE(Info, "%{")
	out()
	child := l.With(slog.Int("a", 1)).Child("worker")
	assert.Equal(t, Debug, child.Mask())
	child.LogACE(Info, "x%{")
	child.Info("y")
	l.Child("").Info("z")
	assert.Equal(t, "worker:    x a=1\nworker:        y a=1\n2:    z\n", out())
	assert.Equal(t, "1", l.Name())
}

func TestSiblingsDoNotShareAttributes(t *testing.T) {
	l, out := capture(Format{}, Config{})
	parent := l.With(slog.Int("a", 1), slog.Int("b", 2), slog.Int("c", 3))
	first, second := parent.With(slog.Int("x", 1)), parent.With(slog.Int("y", 1))
	first.Info("m")
	second.Info("m")
	assert.Equal(t, "m a=1 b=2 c=3 x=1\nm a=1 b=2 c=3 y=1\n", out())
}

func TestContextCarriesALogger(t *testing.T) {
	l := New(Config{})
	assert.Same(t, l, FromContext(NewContext(t.Context(), l)))
	assert.Same(t, defaultLogger(), FromContext(t.Context()))
	assert.Same(t, defaultLogger(), FromContext(NewContext(t.Context(), nil)))
}

func TestSwitchesChangeWhileOthersLog(t *testing.T) {
	l, out := capture(Format{}, Config{})
	concurrently(4, func(i int) {
		for n := range 200 {
			span := l.Trace("f")
			l.SetProcessMask(Error | Priority(n)&Debug)
			l.SetMask(Priority(i))
			l.SetTracing(n%2 == 0)
			l.Error("kept")
			span.Leave()
		}
	})
	assert.Equal(t, 800, strings.Count(out(), "kept\n"))
	assert.Zero(t, l.worker.depth.Load())
}

func TestVerboseStylesAndPrefix(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(123456 * time.Microsecond)
		date, clock := time.Now().Format(time.DateOnly), time.Now().Format(time.TimeOnly)
		stamp := date + " " + clock + ".123"
		named := Config{Name: "w", Host: "h", Program: "p"}
		for _, c := range []struct {
			format Format
			cfg    Config
			want   string
		}{
			{Format{Style: VerboseLite}, named, stamp + "@LM_INFO@"},
			{Format{Style: Verbose}, named, fmt.Sprintf("%s@h@%d@LM_INFO@p|", stamp, os.Getpid())},
			{Format{Style: Verbose}, Config{}, fmt.Sprintf("%s@<local_host>@%d@LM_INFO@", stamp, os.Getpid())},
			{Format{Prefix: "[%t | %T] "}, named, "[w | " + clock + ".123456] "},
			{Format{Prefix: "%D %n %P "}, named, fmt.Sprintf("%s456 p %d ", stamp, os.Getpid())},
			{Format{Prefix: "%d%a%{%I|"}, named, "%!d(MISSING)%!a(MISSING)|"},
		} {
			l, out := capture(c.format, c.cfg)
			l.Info("text")
			assert.Equal(t, c.want+"text\n", out())
		}
	})
}

func TestTraceIndentsAsACEDoes(t *testing.T) {
	l, out := capture(Format{}, Config{Name: "7"})
	l.Trace("off").Leave()
	assert.False(t, l.SetTracing(true))
	line := thisLine()
	func() {
		defer l.Trace("outer").Leave()
		defer l.Trace("inner").Leave()
		l.LogACE(Info, "%Ibody")
		l.SetTracing(false)
		defer l.Trace("off again").Leave()
	}()
	assert.Equal(t, fmt.Sprintf("(7) calling outer in file `logger_test.go' on line %d\n"+
		"   (7) calling inner in file `logger_test.go' on line %d\n"+
		"        body\n   (7) leaving inner\n(7) leaving outer\n", line+2, line+3), out())
	assert.False(t, l.Tracing())
}

func TestTraceNamesTheCallerAndSurvivesAPanic(t *testing.T) {
	l, out := capture(Format{}, Config{TraceIndent: -1})
	l.SetTracing(true)
	defer l.Trace("").Leave()
	assert.Contains(t, out(), "calling logmsg.TestTraceNamesTheCallerAndSurvivesAPanic in")
	assert.Panics(t, func() {
		defer l.Trace("f").Leave()
		panic("x")
	})
	assert.Contains(t, out(), "\n(1) leaving f\n")
}

func TestHexDumpSaysHowMuchItShows(t *testing.T) {
	l, out := capture(Format{}, Config{MaxRecord: 240})
	l.HexDump(Info, "a\nb", make([]byte, 1000))
	row := "00 00 00 00 00 00 00 00  00 00 00 00 00 00 00 00   ................\n"
	assert.Equal(t, `a\nb - HEXDUMP 1000 bytes (showing first 32 bytes)`+"\n"+row+row, out())
	l.HexDump(Info, "", nil)
	assert.Equal(t, "HEXDUMP 0 bytes\n", out())
}

func TestPrintfSurvivesAPanicThatPanics(t *testing.T) {
	l, out := capture(Format{}, Config{})
	l.Infof("a %v", doublePanic{})
	assert.Equal(t, "%!(PANIC) a %v\n", out())
}

func TestVetChecksGoFormatsButNotACEs(t *testing.T) {
	out, err := exec.Command(testenv.Tool(t, "go"), "vet", "./testdata/vet").CombinedOutput()
	require.Error(t, err)
	for _, method := range []string{"Logf", "Debugf", "Infof", "Noticef", "Warningf", "Errorf", "Criticalf"} {
		assert.Contains(t, string(out), method+" format %d has arg")
	}
	assert.NotContains(t, string(out), "LogACE")
}
