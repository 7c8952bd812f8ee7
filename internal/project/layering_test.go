package project

import (
	"go/parser"
	"go/token"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/mod/modfile"
)

// A package imports only from the layers before its own, and from its own tree.
var layers = [][]string{
	{"msgblock"}, {"inetaddr"}, {"internal"}, {"logmsg"}, {"msgqueue"}, {"reactor"}, {"task"}, {"proactor"},
	{"module"}, {"stream"}, {"svc"}, {"acceptor", "connector"}, {"dgram"}, {"examples"},
}

// Only tests import these, so they stand outside the layers.
var testHelpers = []string{"enginetest", "exampletest", "leakcheck", "netns", "stagetest", "testenv"}

func isTestHelper(pkg string) bool {
	return path.Dir(pkg) == "internal" && slices.Contains(testHelpers, path.Base(pkg))
}

func tree(pkg string) string { return strings.Split(pkg, "/")[0] }

func layer(pkg string) int {
	return slices.IndexFunc(layers, func(trees []string) bool { return slices.Contains(trees, tree(pkg)) })
}

// TestLayering reads the files themselves, so it covers every system and build tag.
func TestLayering(t *testing.T) {
	for _, name := range files(t, ".go") {
		pkg := path.Dir(name)
		if strings.HasSuffix(name, "_test.go") || tree(pkg) == "bench" || isTestHelper(pkg) {
			continue
		}
		require.GreaterOrEqual(t, layer(pkg), 0, "%s is in no layer", name)
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(root, name), nil, parser.ImportsOnly)
		require.NoError(t, err)
		for _, spec := range file.Imports {
			imported, err := strconv.Unquote(spec.Path.Value)
			require.NoError(t, err)
			assert.True(t, mayImport(pkg, imported), "%s must not import %s", name, imported)
		}
	}
}

func mayImport(pkg, imported string) bool {
	ours, isOurs := strings.CutPrefix(imported, modulePath+"/")
	switch {
	case isOurs && (isTestHelper(ours) || tree(pkg) == "examples" && tree(ours) == "internal"):
		return false
	case isOurs:
		return tree(ours) == tree(pkg) || layer(ours) < layer(pkg)
	case imported == "unsafe", strings.HasPrefix(imported, "golang.org/x/sys/"):
		return slices.Contains(strings.Split(pkg, "/"), "internal")
	case imported == "github.com/BurntSushi/toml":
		return pkg == "logmsg/logconf"
	}
	return !strings.Contains(tree(imported), ".") && imported != "C"
}

func TestModuleBringsNoPeerOrLinter(t *testing.T) {
	module, err := modfile.Parse("go.mod", []byte(read(t, "go.mod")), nil)
	require.NoError(t, err)
	assert.Empty(t, module.Replace)
	assert.Empty(t, module.Tool)
	for _, required := range module.Require {
		assert.NotRegexp(t, `gnet|nbio|netpoll|zap|zerolog|lint`, required.Mod.Path)
	}
}
