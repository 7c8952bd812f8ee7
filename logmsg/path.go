package logmsg

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strings"
)

var (
	// variable matches $NAME at the start of a path element, and ${NAME} anywhere.
	variable = regexp.MustCompile(`^\$[A-Za-z_]\w*|\$\{[A-Za-z_]\w*\}`)
	// otherVariable matches the forms of other shells, and what is left of ${ once
	// variable's matches are gone.
	otherVariable = regexp.MustCompile(`\$\{|^\$\(|^%\w+%$`)
	drive         = regexp.MustCompile(`^[A-Za-z]:($|\\)`)
)

// resolvePath returns the absolute path that a person means by path, under the rules
// given at [File]. isFile says that its last element names a file and not a folder.
func resolvePath(path string, isFile bool) (string, error) {
	var parent string
	elements := strings.Split(filepath.ToSlash(path), "/")
	for i, text := range elements {
		element := pathElement{parent: parent, text: text, isFile: isFile && i == len(elements)-1}
		expanded, err := element.expand()
		if err != nil {
			return "", err
		}
		if parent += expanded; i < len(elements)-1 {
			parent += "/"
		}
	}
	return filepath.Abs(parent)
}

// A pathElement is the text between two separators of a path.
type pathElement struct {
	parent string // the expanded path before it, with its final separator
	text   string
	isFile bool
}

func (e pathElement) expand() (string, error) {
	first := e.parent == ""
	if first && isHome(e.text) {
		return checkValue(os.UserHomeDir())
	}
	// What exists under this very name is taken to be meant, however odd the name.
	if _, err := os.Lstat(e.parent + e.text); err == nil {
		return e.text, nil
	}
	switch trimmed := strings.TrimSpace(e.text); {
	case e.isForWindows():
		return "", errors.New("this system has no Windows drives, and separates folders with a slash, not a backslash")
	case trimmed != e.text && isHome(trimmed):
		return "", fmt.Errorf("remove the space around %s to name the home folder", trimmed)
	case e.text == "~" && !e.isFile:
		return "", errors.New("~ stands for the home folder only at the start of a path")
	case first && strings.HasPrefix(e.text, "~") && !e.isFile:
		account, err := user.Lookup(e.text[1:])
		if err != nil {
			return "", fmt.Errorf("find the home folder for %s: %w", e.text, err)
		}
		return checkValue(account.HomeDir, nil)
	case otherVariable.MatchString(variable.ReplaceAllString(e.text, "_")):
		return "", fmt.Errorf("cannot expand %s: write a variable as $NAME or ${NAME}", e.text)
	}
	return e.expandVariables()
}

func isHome(text string) bool { return text == "~" || text == "$HOME" || text == "${HOME}" }

// isForWindows reports whether e is part of a Windows path on another system. A
// file's name may well hold a backslash, so it counts only if it follows a folder.
func (e pathElement) isForWindows() bool {
	if filepath.Separator == '\\' {
		return false
	}
	if e.parent == "" && drive.MatchString(e.text) {
		return true
	}
	folder, _, found := strings.Cut(e.text, `\`)
	if !found || !e.isFile || isHome(folder) {
		return found
	}
	info, err := os.Stat(e.parent + folder)
	return err == nil && info.IsDir()
}

func (e pathElement) expandVariables() (string, error) {
	var errs []error
	expanded := variable.ReplaceAllStringFunc(e.text, func(written string) string {
		name := strings.Trim(written, "${}")
		value, err := os.Getenv(name), error(nil)
		switch {
		case name == "HOME":
			value, err = os.UserHomeDir()
		case value != "":
		case written[1] == '{' || written == e.text && !e.isFile:
			err = fmt.Errorf("the environment variable %s is empty or not set", name)
		default:
			return written // an ordinary name, such as $Recycle.Bin
		}
		value, err = checkValue(value, err)
		errs = append(errs, err)
		return value
	})
	return expanded, errors.Join(errs...)
}

// checkValue passes on the result of looking up a home folder or a variable, unless
// it is empty or would itself need expanding.
func checkValue(value string, err error) (string, error) {
	switch {
	case err != nil:
		return "", fmt.Errorf("expand the path: %w", err)
	case value == "":
		return "", errors.New("expand the path: the user has no home folder")
	case value[0] == '~' || value[0] == '$':
		return "", fmt.Errorf("expand the path: it leads to %q, which is not expanded again", value)
	}
	return value, nil
}
