package logmsg

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/goace/goace/logmsg/internal/callsite"
)

// Log logs msg and attrs at priority p, unless p is masked. For slog's
// alternating keys and values, use slog.New(l).
func (l *Logger) Log(p Priority, msg string, attrs ...slog.Attr) {
	if l.Logs(p) {
		l.log(p, callsite.Caller(callsite.ReturnAddress()), msg, attrs)
	}
}

// Logf logs at priority p with the verbs of [fmt.Printf], unless p is masked.
// A newline at the end of format is dropped, and text output escapes any other.
//
// Go may allocate to pass a variable as an argument, before the mask is tested.
// On a hot path use [Logger.Log], which does not, or ask [Logger.Logs] first.
func (l *Logger) Logf(p Priority, format string, args ...any) {
	if l.Logs(p) {
		l.logf(p, callsite.Caller(callsite.ReturnAddress()), format, args...)
	}
}

// Debug is [Logger.Log] at priority [Debug].
func (l *Logger) Debug(msg string, attrs ...slog.Attr) {
	if l.Logs(Debug) {
		l.log(Debug, callsite.Caller(callsite.ReturnAddress()), msg, attrs)
	}
}

// Debugf is [Logger.Logf] at priority [Debug].
func (l *Logger) Debugf(format string, args ...any) {
	if l.Logs(Debug) {
		l.logf(Debug, callsite.Caller(callsite.ReturnAddress()), format, args...)
	}
}

// Info is [Logger.Log] at priority [Info].
func (l *Logger) Info(msg string, attrs ...slog.Attr) {
	if l.Logs(Info) {
		l.log(Info, callsite.Caller(callsite.ReturnAddress()), msg, attrs)
	}
}

// Infof is [Logger.Logf] at priority [Info].
func (l *Logger) Infof(format string, args ...any) {
	if l.Logs(Info) {
		l.logf(Info, callsite.Caller(callsite.ReturnAddress()), format, args...)
	}
}

// Notice is [Logger.Log] at priority [Notice].
func (l *Logger) Notice(msg string, attrs ...slog.Attr) {
	if l.Logs(Notice) {
		l.log(Notice, callsite.Caller(callsite.ReturnAddress()), msg, attrs)
	}
}

// Noticef is [Logger.Logf] at priority [Notice].
func (l *Logger) Noticef(format string, args ...any) {
	if l.Logs(Notice) {
		l.logf(Notice, callsite.Caller(callsite.ReturnAddress()), format, args...)
	}
}

// Warning is [Logger.Log] at priority [Warning].
func (l *Logger) Warning(msg string, attrs ...slog.Attr) {
	if l.Logs(Warning) {
		l.log(Warning, callsite.Caller(callsite.ReturnAddress()), msg, attrs)
	}
}

// Warningf is [Logger.Logf] at priority [Warning].
func (l *Logger) Warningf(format string, args ...any) {
	if l.Logs(Warning) {
		l.logf(Warning, callsite.Caller(callsite.ReturnAddress()), format, args...)
	}
}

// Error is [Logger.Log] at priority [Error].
func (l *Logger) Error(msg string, attrs ...slog.Attr) {
	if l.Logs(Error) {
		l.log(Error, callsite.Caller(callsite.ReturnAddress()), msg, attrs)
	}
}

// Errorf is [Logger.Logf] at priority [Error].
func (l *Logger) Errorf(format string, args ...any) {
	if l.Logs(Error) {
		l.logf(Error, callsite.Caller(callsite.ReturnAddress()), format, args...)
	}
}

// Critical is [Logger.Log] at priority [Critical].
func (l *Logger) Critical(msg string, attrs ...slog.Attr) {
	if l.Logs(Critical) {
		l.log(Critical, callsite.Caller(callsite.ReturnAddress()), msg, attrs)
	}
}

// Criticalf is [Logger.Logf] at priority [Critical].
func (l *Logger) Criticalf(format string, args ...any) {
	if l.Logs(Critical) {
		l.logf(Critical, callsite.Caller(callsite.ReturnAddress()), format, args...)
	}
}

func (l *Logger) log(p Priority, site *callsite.Site, msg string, attrs []slog.Attr) {
	e := l.begin(p, site, time.Now())
	e.setMessage(msg)
	l.finish(e, attrs)
}

func (l *Logger) logf(p Priority, site *callsite.Site, format string, args ...any) {
	e := l.begin(p, site, time.Now())
	e.printf(format, args...)
	l.finish(e, nil)
}

func (e *entry) printf(format string, args ...any) {
	// fmt recovers from a panic in a String or Error method, but not from a second
	// one while it prints the value of the first.
	defer func() {
		if recover() != nil {
			e.setMessage("%!(PANIC) " + format)
		}
	}()
	e.text = fmt.Appendf(e.text, format, args...)
	if strings.HasSuffix(format, "\n") {
		e.text = bytes.TrimSuffix(e.text, []byte("\n"))
	}
}
