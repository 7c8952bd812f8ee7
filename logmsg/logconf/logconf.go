package logconf

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/BurntSushi/toml"

	"github.com/goace/goace/logmsg"
	"github.com/goace/goace/logmsg/internal/limit"
)

// MaxSize is the size in bytes of the largest file that is accepted.
const MaxSize = 1 << 20

// Load reads the named file. Its errors name the file and the cause. A relative
// log_path is left as it is, and so refers to the working directory. So are ~ and
// variables, which [logmsg.Setup] expands.
func Load(path string) (logmsg.Settings, error) {
	file, err := os.Open(path)
	if err != nil {
		return logmsg.Settings{}, fmt.Errorf("logconf: %w", err)
	}
	defer func() { _ = file.Close() }() // only read from
	return Read(file, path)
}

// Read is like [Load] for a file that is open or embedded. Its errors refer to
// the file by name. It waits for r to end, and does not close it.
func Read(r io.Reader, name string) (logmsg.Settings, error) {
	settings, err := read(r)
	if err != nil {
		return logmsg.Settings{}, fmt.Errorf("logconf: %s: %w", name, err)
	}
	return settings, nil
}

func read(r io.Reader) (logmsg.Settings, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err != nil {
		return logmsg.Settings{}, err
	}
	if len(data) > MaxSize {
		return logmsg.Settings{}, errors.New("the file is larger than 1 MiB")
	}
	text, err := decodeText(data)
	if err != nil {
		return logmsg.Settings{}, err
	}
	if !utf8.ValidString(text) {
		return parseLegacy(text)
	}
	return parse(text)
}

// parseLegacy reads text in an unknown code page, as long as no setting depends
// on which it is.
func parseLegacy(text string) (logmsg.Settings, error) {
	s, err := parse(strings.ToValidUTF8(text, "\ufffd"))
	if err == nil && !strings.ContainsFunc(s.LogPath, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return s, nil
	}
	if err == nil {
		err = errors.New("log_path is not ASCII, so it depends on the encoding")
	}
	lines := strings.Split(text, "\n")
	i := slices.IndexFunc(lines, func(line string) bool { return !utf8.ValidString(line) })
	return s, fmt.Errorf("%w; line %d, %.80q, is not UTF-8; save the file as UTF-8 or UTF-16", err, i+1, lines[i])
}

func parse(text string) (logmsg.Settings, error) {
	if err := checkDepth(text); err != nil {
		return logmsg.Settings{}, err
	}
	var document map[string]any
	if _, err := toml.Decode(text, &document); err != nil {
		return logmsg.Settings{}, addSyntaxHint(err, text)
	}
	table, err := loggingTable(document)
	if err != nil {
		return logmsg.Settings{}, err
	}
	return settingsOf(table)
}

const backslashHint = `write a Windows path in single quotes, as in 'C:\logs'`

// addSyntaxHint adds the likely fix to a syntax error.
func addSyntaxHint(err error, text string) error {
	syntax, ok := errors.AsType[toml.ParseError](err)
	lines := strings.Split(text, "\n")
	if !ok || syntax.Position.Line < 1 || syntax.Position.Line > len(lines) {
		return err
	}
	switch line := lines[syntax.Position.Line-1]; {
	case strings.Contains(line, `\`):
		return fmt.Errorf("%w; %s", err, backslashHint)
	case strings.Contains(line, "\u00a0"):
		return fmt.Errorf("%w; the line holds a no-break space, so retype its spaces", err)
	case strings.HasPrefix(strings.ToLower(strings.TrimSpace(line)), "max_size_kb"):
		return fmt.Errorf("%w; set max_size_kb once, in digits alone, such as 10240 for 10 MiB", err)
	case strings.HasPrefix(strings.ToLower(strings.TrimSpace(line)), "old_files"):
		return fmt.Errorf("%w; set old_files once, in digits alone", err)
	}
	return err
}

func loggingTable(document map[string]any) (map[string]any, error) {
	var names []string
	for _, name := range slices.Sorted(maps.Keys(document)) {
		if strings.EqualFold(name, "logging") {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return nil, errors.New("there is no [logging] table")
	}
	if len(names) > 1 {
		return nil, fmt.Errorf("[%s] and [%s] are the same table; keep one", names[0], names[1])
	}
	table, ok := document[names[0]].(map[string]any)
	if !ok {
		return nil, fmt.Errorf("%s must be a single table, written [logging]", names[0])
	}
	return table, nil
}

func settingsOf(table map[string]any) (logmsg.Settings, error) {
	s := logmsg.Settings{LogPath: "log"}
	switches := map[string]*bool{"to_file": &s.ToFile, "json_format": &s.JSON, "pretty_format": &s.Pretty, "trace": &s.Trace}
	spelling := map[string]string{}
	for _, written := range slices.Sorted(maps.Keys(table)) {
		key, value := strings.ToLower(written), table[written]
		var err error
		switch {
		case spelling[key] != "":
			err = fmt.Errorf("it is also set as %q; keep one", spelling[key])
		case switches[key] != nil:
			*switches[key], err = switchOf(value)
		case key == "log_path":
			s.LogPath, err = pathOf(value)
		case key == "max_size_kb":
			var kb int64
			kb, err = numberOf(value, 0, math.MaxInt64>>10)
			s.Rotation.MaxSize = kb << 10
		case key == "old_files": // 0 could be meant as none or as all, so it is refused
			var count int64
			count, err = numberOf(value, 1, limit.OldFiles)
			s.Rotation.OldFiles = int(count)
		default:
			err = errors.New("unknown key; the keys are to_file, json_format, pretty_format, trace, log_path, max_size_kb and old_files")
		}
		if err != nil {
			return s, fmt.Errorf("[logging] key %.80q: %w", written, err)
		}
		spelling[key] = written
	}
	return s, nil
}

func switchOf(value any) (bool, error) {
	switch value {
	case true, int64(1):
		return true, nil
	case false, int64(0):
		return false, nil
	}
	return false, fmt.Errorf("want 0, 1, true or false, not %s", describe(value))
}

func numberOf(value any, least, most int64) (int64, error) {
	n, ok := value.(int64)
	switch {
	case !ok:
		return 0, fmt.Errorf("want a whole number without quotes or a unit, not %s", describe(value))
	case n < least:
		return 0, fmt.Errorf("want at least %d, not %d", least, n)
	case n > most:
		return 0, fmt.Errorf("want at most %d, not %d", most, n)
	}
	return n, nil
}

func pathOf(value any) (string, error) {
	path, ok := value.(string)
	if !ok || strings.TrimSpace(path) == "" {
		return "", fmt.Errorf("want a folder's name in quotes, not %s", describe(value))
	}
	// "C:\temp\new" is valid TOML, with a tab and a newline in it.
	if strings.ContainsFunc(path, unicode.IsControl) {
		return "", fmt.Errorf("%s holds a control character; %s", describe(value), backslashHint)
	}
	return path, nil
}

func describe(value any) string {
	switch v := value.(type) {
	case string:
		return fmt.Sprintf("the string %.80q", v)
	case float64:
		return fmt.Sprintf("the float %v", v)
	case map[string]any:
		return "a table"
	case []any, []map[string]any:
		return "an array"
	}
	return fmt.Sprint(value)
}
