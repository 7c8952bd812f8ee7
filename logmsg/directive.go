package logmsg

import (
	"cmp"
	"context"
	"runtime/debug"
	"strings"
	"time"

	"github.com/goace/goace/logmsg/internal/callsite"
	"github.com/goace/goace/logmsg/internal/cformat"
)

// LogACE logs at priority p with ACE's directives, unless p is masked. Flags,
// width and precision work as in C's printf.
//
//	%d %i %u %o %x %X   an integer; %q %Q %b %B %: %R %w %z, in decimal
//	%e %E %f %F %g %G   a float; %A is %f
//	%c                  a byte or rune
//	%s %C %W %Z         a string, []byte, []rune, error or fmt.Stringer
//	%@                  a pointer
//	%p                  a string and an error, as "string: error"; or an error alone
//	%m                  an error
//	%S                  a signal or its number
//	%M %.1M             the priority's name and its letter
//	%n %P %t            the program, the process id, the logger's name or number
//	%N %l               the source file and line
//	%D %T               date and time, and time alone; %#D and %#T take a time.Time
//	%I %$               four spaces for each level of depth; a newline and then those
//	%{ %}               raise and lower the depth
//	%r                  calls a func()
//	%?                  a stack trace
//	%a                  takes an integer; logs, flushes and ends the process
//	%%                  a percent sign
//
// Any other directive prints itself. A wrong, missing or extra argument shows in
// the text as it does with package fmt. Text output keeps the newlines of format
// and escapes those of arguments, so format should be a constant.
func (l *Logger) LogACE(p Priority, format string, args ...any) {
	if l.Logs(p) {
		l.logACE(p, callsite.Caller(callsite.ReturnAddress()), format, args)
	}
}

func (l *Logger) logACE(p Priority, site *callsite.Site, format string, args []any) {
	e := l.begin(p, site, time.Now())
	x := expander{out: e, record: &e.Record, worker: l.worker, args: args, limit: l.shared.maxRecord}
	format, e.endsLine = strings.CutSuffix(format, "\n")
	x.expand(format)
	l.finish(e, nil)
	if x.abort {
		l.abort()
	}
}

func (l *Logger) abort() {
	const abortStatus = 134 // what a shell shows after SIGABRT
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	_ = l.Flush(ctx) // a stuck sink must not keep the process alive
	l.shared.exit(abortStatus)
}

// An expander turns directives into text.
type expander struct {
	out    *entry
	record *Record
	worker *workerState // nil in a prefix, which must not change the depth
	args   []any
	limit  int
	abort  bool
}

// A directive is one parsed conversion.
type directive struct {
	cformat.Spec
	verb    byte
	starred bool // the width came from an argument
	shorts  int  // the number of h modifiers
}

func (x *expander) expand(format string) {
	for {
		at := strings.IndexByte(format, '%')
		if at < 0 {
			break
		}
		x.literal(format[:at])
		format = format[at:]
		n := 1
		for n < len(format) && strings.IndexByte("-+ #0123456789.*hL", format[n]) >= 0 {
			n++
		}
		if n == len(format) {
			break
		}
		if verb := format[n]; strings.IndexByte(verbs, verb) >= 0 {
			x.convert(x.parse(format[1:n], verb))
			n++
		} else {
			x.literal(format[:n])
		}
		format = format[n:]
		x.discardExcess()
	}
	x.literal(format)
	for len(x.args) > 0 {
		x.appendBadArgument("%!(EXTRA ", x.args[0])
		x.args = x.args[1:]
		x.discardExcess()
	}
}

const verbs = "diuoxXqQbB:RwzeEfFgGAcsCWZ@pmSMnPtNlDTI${}r?a%"

// discardExcess cuts the text to bound its memory. It keeps one byte more than the
// limit, so that entry.truncate still marks the record as truncated.
func (x *expander) discardExcess() {
	x.out.text = x.out.text[:min(len(x.out.text), x.limit+1)]
}

// literal appends text that does not come from an argument. Text output keeps its
// newlines, whereas it escapes those of arguments.
func (x *expander) literal(s string) {
	for s != "" && len(x.out.text) <= x.limit {
		line, rest, found := strings.Cut(s, "\n")
		x.out.text = append(x.out.text, line...)
		if found && len(x.out.text) <= x.limit {
			x.out.newline()
		}
		s = rest
	}
}

// parse reads what stands between a percent sign and its verb.
func (x *expander) parse(modifiers string, verb byte) directive {
	d := directive{verb: verb}
	ceiling := int64(x.limit + 1)
	number := &d.Width
	for _, c := range []byte(modifiers) {
		switch {
		case c == '0' && d.Width == 0 && !d.HasPrecision:
			d.Zero = true
		case '0' <= c && c <= '9':
			*number = int(min(int64(*number)*10+int64(c-'0'), ceiling))
		case c == '.':
			d.HasPrecision, number = true, &d.Precision
		case c == '*':
			n, ok := x.integer('*')
			*number = int(min(n.magnitude(), uint64(ceiling)))
			if number == &d.Width {
				d.starred, d.Left = ok, d.Left || n.negative
			} else if !ok || n.negative {
				d.HasPrecision, d.Precision = false, 0
			}
		case c == 'h':
			d.shorts++
		default:
			d.Left, d.Plus = d.Left || c == '-', d.Plus || c == '+'
			d.Space, d.Alt = d.Space || c == ' ', d.Alt || c == '#'
		}
	}
	return d
}

func (x *expander) convert(d directive) {
	switch r := x.record; d.verb {
	case '%':
		x.literal("%")
	case 'M':
		if d.HasPrecision && d.Precision == 1 {
			x.text(d, r.Priority.info().letter)
		} else {
			x.text(d, "LM_"+r.Priority.info().name)
		}
	case 'n':
		x.text(d, cmp.Or(r.shared.program, "<unknown>"))
	case 'N':
		x.text(d, cmp.Or(r.File, "<unknown file>"))
	case 't':
		x.text(d, r.Name)
	case 'l':
		x.out.text = d.Signed(x.out.text, false, uint64(r.Line))
	case 'P':
		x.out.text = d.Signed(x.out.text, false, uint64(r.PID))
	case 'D':
		x.time(d, "2006-01-02 15:04:05.000000")
	case 'T':
		x.time(d, "15:04:05.000000")
	case '$':
		x.literal("\n")
		x.indent(d)
	case 'I':
		x.indent(d)
	case '{':
		x.addDepth(1)
	case '}':
		x.addDepth(-1)
	case '?':
		x.literal(string(debug.Stack()))
	default:
		x.convertArgument(d)
	}
}

func (x *expander) text(d directive, s string) {
	x.out.text = d.String(x.out.text, s[:min(len(s), x.limit+1)])
}

func (x *expander) time(d directive, layout string) {
	t := x.record.Time
	if d.Alt {
		var ok bool
		if t, ok = argument[time.Time](x, d.verb); !ok {
			return
		}
	}
	var scratch [32]byte
	x.text(d, string(t.AppendFormat(scratch[:0], layout)))
}

func (x *expander) indent(d directive) {
	depth, step := x.record.Depth, 4
	if x.worker != nil {
		depth = int(x.worker.depth.Load())
	}
	if d.starred {
		step = d.Width
	}
	x.out.text = appendIndent(x.out.text, depth, step, x.limit)
}

// appendIndent appends depth×step spaces, or just over limit if that is fewer.
func appendIndent(b []byte, depth, step, limit int) []byte {
	return cformat.Repeat(b, ' ', int(min(int64(depth)*int64(step), int64(limit+1))))
}

func (x *expander) addDepth(delta int32) {
	if x.worker != nil {
		x.worker.addDepth(delta)
	}
}
