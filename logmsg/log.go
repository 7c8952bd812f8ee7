package logmsg

import (
	"fmt"
	"log/slog"
	"strings"
	"time"
)

// Log logs msg and attrs at priority p, unless p is masked. For slog's
// alternating keys and values, use slog.New(l).
func (l *Logger) Log(p Priority, msg string, attrs ...slog.Attr) {
	if l.Logs(p) {
		l.log(p, caller(), msg, attrs)
	}
}

// Logf logs at priority p with the verbs of [fmt.Printf], unless p is masked.
// A newline at the end of format is dropped.
func (l *Logger) Logf(p Priority, format string, args ...any) {
	if l.Logs(p) {
		l.logf(p, caller(), format, args...)
	}
}

// Debug is [Logger.Log] at priority [Debug].
func (l *Logger) Debug(msg string, attrs ...slog.Attr) {
	if l.Logs(Debug) {
		l.log(Debug, caller(), msg, attrs)
	}
}

// Debugf is [Logger.Logf] at priority [Debug].
func (l *Logger) Debugf(format string, args ...any) {
	if l.Logs(Debug) {
		l.logf(Debug, caller(), format, args...)
	}
}

// Info is [Logger.Log] at priority [Info].
func (l *Logger) Info(msg string, attrs ...slog.Attr) {
	if l.Logs(Info) {
		l.log(Info, caller(), msg, attrs)
	}
}

// Infof is [Logger.Logf] at priority [Info].
func (l *Logger) Infof(format string, args ...any) {
	if l.Logs(Info) {
		l.logf(Info, caller(), format, args...)
	}
}

// Notice is [Logger.Log] at priority [Notice].
func (l *Logger) Notice(msg string, attrs ...slog.Attr) {
	if l.Logs(Notice) {
		l.log(Notice, caller(), msg, attrs)
	}
}

// Noticef is [Logger.Logf] at priority [Notice].
func (l *Logger) Noticef(format string, args ...any) {
	if l.Logs(Notice) {
		l.logf(Notice, caller(), format, args...)
	}
}

// Warning is [Logger.Log] at priority [Warning].
func (l *Logger) Warning(msg string, attrs ...slog.Attr) {
	if l.Logs(Warning) {
		l.log(Warning, caller(), msg, attrs)
	}
}

// Warningf is [Logger.Logf] at priority [Warning].
func (l *Logger) Warningf(format string, args ...any) {
	if l.Logs(Warning) {
		l.logf(Warning, caller(), format, args...)
	}
}

// Error is [Logger.Log] at priority [Error].
func (l *Logger) Error(msg string, attrs ...slog.Attr) {
	if l.Logs(Error) {
		l.log(Error, caller(), msg, attrs)
	}
}

// Errorf is [Logger.Logf] at priority [Error].
func (l *Logger) Errorf(format string, args ...any) {
	if l.Logs(Error) {
		l.logf(Error, caller(), format, args...)
	}
}

// Critical is [Logger.Log] at priority [Critical].
func (l *Logger) Critical(msg string, attrs ...slog.Attr) {
	if l.Logs(Critical) {
		l.log(Critical, caller(), msg, attrs)
	}
}

// Criticalf is [Logger.Logf] at priority [Critical].
func (l *Logger) Criticalf(format string, args ...any) {
	if l.Logs(Critical) {
		l.logf(Critical, caller(), format, args...)
	}
}

func (l *Logger) log(p Priority, pc uintptr, msg string, attrs []slog.Attr) {
	e := l.begin(p, pc, time.Now())
	e.setMessage(msg)
	l.finish(e, attrs)
}

func (l *Logger) logf(p Priority, pc uintptr, format string, args ...any) {
	e := l.begin(p, pc, time.Now())
	e.text = fmt.Appendf(e.text, format, args...)
	if last := len(e.text) - 1; strings.HasSuffix(format, "\n") && e.text[last] == '\n' {
		e.text = e.text[:last]
	}
	l.finish(e, nil)
}
