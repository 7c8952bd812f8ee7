package project

import (
	"fmt"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
)

var (
	wholeProgram = regexp.MustCompile("(?s)```go\n(package main\n.*?)```")
	localLink    = regexp.MustCompile(`\]\(([^):#]+)(#[^)]*)?\)`)
	testName     = regexp.MustCompile(`\b(?:Test|Fuzz|Benchmark)[A-Z]\w*`)
)

func programs(t *testing.T, page string) (sources []string) {
	t.Helper()
	for _, match := range wholeProgram.FindAllStringSubmatch(read(t, page), -1) {
		sources = append(sources, match[1])
	}
	return sources
}

func TestProgramsInTheManualCompile(t *testing.T) {
	testenv.SkipIfShort(t, "it runs the compiler")
	require.NotEmpty(t, programs(t, "README.md"))
	for _, page := range files(t, ".md") {
		for i, source := range programs(t, page) {
			file := filepath.Join(t.TempDir(), fmt.Sprintf("%s_%d.go", strings.TrimSuffix(path.Base(page), ".md"), i+1))
			write(t, file, source)
			run(t, root, nil, testenv.Tool(t, "go"), "vet", file)
		}
	}
}

func TestManualNamesOnlyFilesAndTestsThatExist(t *testing.T) {
	defined := map[string]bool{}
	for _, name := range files(t, "_test.go") {
		for _, test := range testName.FindAllString(read(t, name), -1) {
			defined[test] = true
		}
	}
	for _, page := range files(t, ".md") {
		text := read(t, page)
		for _, test := range testName.FindAllString(text, -1) {
			assert.True(t, defined[test], "%s names %s", page, test)
		}
		for _, link := range localLink.FindAllStringSubmatch(text, -1) {
			found, err := filepath.Glob(filepath.Join(root, path.Dir(page), link[1]))
			assert.True(t, err == nil && len(found) == 1, "%s links to %s", page, link[1])
		}
	}
}
