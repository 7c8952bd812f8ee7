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
	{"msgblock"}, {"inetaddr"},
	{"internal/closed", "internal/goroutine", "internal/hook", "internal/panics", "internal/proxyproto"}, {"internal/buf"}, {"internal/sys"}, {"internal/event", "internal/tlspump"},
	{"logmsg"}, {"msgqueue"}, {"reactor"}, {"internal/stage"}, {"task"}, {"proactor"},
	{"module"}, {"stream"}, {"internal/svchook"}, {"svc"}, {"internal/onloop"}, {"acceptor", "connector"},
	{"dgram"}, {"svc/websocket"}, {"monitor"}, {"examples"},
}

// isTestOnly reports whether only tests use pkg, which then stands outside the layers.
func isTestOnly(pkg string) bool {
	return tree(pkg) == "internal/testutil" || tree(pkg) == "internal/integration"
}

// tree returns the top folder of pkg, or the one below that in internal and for
// svc/websocket, which builds on the connector.
func tree(pkg string) string {
	folders := strings.Split(pkg, "/")
	if folders[0] == "internal" || strings.HasPrefix(pkg, "svc/websocket") {
		return path.Join(folders[:2]...)
	}
	return folders[0]
}

func layer(pkg string) int {
	return slices.IndexFunc(layers, func(trees []string) bool { return slices.Contains(trees, tree(pkg)) })
}

// TestLayering reads the files themselves, so it covers every system and build tag.
func TestLayering(t *testing.T) {
	for _, name := range files(t, ".go") {
		pkg := path.Dir(name)
		if strings.HasSuffix(name, "_test.go") || tree(pkg) == "bench" || isTestOnly(pkg) {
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
	case isOurs && (isTestOnly(ours) || tree(pkg) == "examples" && strings.HasPrefix(ours, "internal/")):
		return false
	case isOurs:
		return tree(ours) == tree(pkg) || layer(ours) < layer(pkg)
	case imported == "unsafe", strings.HasPrefix(imported, "golang.org/x/sys/"):
		return tree(pkg) == "internal/sys" || strings.HasPrefix(pkg, "logmsg/internal/")
	case imported == "github.com/BurntSushi/toml":
		return pkg == "logmsg/logconf"
	}
	return !strings.Contains(strings.Split(imported, "/")[0], ".") && imported != "C"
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
