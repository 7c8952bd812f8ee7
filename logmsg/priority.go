package logmsg

import (
	"log/slog"
	"math/bits"
	"strconv"
	"strings"
)

// A Priority is one of ACE's eleven priorities or, joined with |, a mask of
// them. A mask is a set, not a threshold; [AtLeast] builds one from a threshold.
type Priority uint32

// The priorities, with ACE's values.
const (
	Shutdown Priority = 1 << iota
	Trace
	Debug
	Info
	Notice
	Warning
	Startup
	Error
	Critical
	Alert
	Emergency

	// All is the mask of every priority.
	All = Emergency<<1 - 1
)

type priorityInfo struct {
	name, letter string
	level        slog.Level
	severity     int // syslog's
}

var priorities = [...]priorityInfo{
	{"SHUTDOWN", "S", slog.LevelInfo, 6},
	{"TRACE", "T", slog.LevelDebug - 4, 7},
	{"DEBUG", "D", slog.LevelDebug, 7},
	{"INFO", "I", slog.LevelInfo, 6},
	{"NOTICE", "N", slog.LevelInfo + 2, 5},
	{"WARNING", "W", slog.LevelWarn, 4},
	{"STARTUP", "U", slog.LevelInfo, 6},
	{"ERROR", "E", slog.LevelError, 3},
	{"CRITICAL", "C", slog.LevelError + 4, 2},
	{"ALERT", "A", slog.LevelError + 8, 1},
	{"EMERGENCY", "!", slog.LevelError + 12, 0},
	{"NONE", "?", slog.LevelInfo, 6},
}

// info describes the highest priority in p.
func (p Priority) info() *priorityInfo {
	if p&All == 0 {
		return &priorities[len(priorities)-1]
	}
	return &priorities[bits.Len32(uint32(p&All))-1]
}

// String returns a name such as "INFO", or "DEBUG|INFO" for a mask.
func (p Priority) String() string {
	if p&^All != 0 {
		return "Priority(" + strconv.FormatUint(uint64(p), 10) + ")"
	}
	if p&(p-1) == 0 {
		return p.info().name
	}
	var names []string
	for ; p != 0; p &= p - 1 {
		names = append(names, (p & -p).info().name)
	}
	return strings.Join(names, "|")
}

// Level returns the slog level of p, which makes p a [slog.Leveler]. Trace is -8,
// Notice 2, Critical 12, Alert 16 and Emergency 20; Startup and Shutdown share the
// level of Info.
func (p Priority) Level() slog.Level { return p.info().level }

// AtLeast returns the mask of the priorities whose level is not below that of p.
func AtLeast(p Priority) Priority {
	var mask Priority
	for q := Shutdown; q <= Emergency; q <<= 1 {
		if q.Level() >= p.Level() {
			mask |= q
		}
	}
	return mask
}

// priorityOf rounds a level down to a priority.
func priorityOf(level slog.Level) Priority {
	switch {
	case level < slog.LevelDebug:
		return Trace
	case level < slog.LevelInfo:
		return Debug
	case level < slog.LevelInfo+2:
		return Info
	case level < slog.LevelWarn:
		return Notice
	case level < slog.LevelError:
		return Warning
	}
	return Error << min((level-slog.LevelError)/4, 3)
}
