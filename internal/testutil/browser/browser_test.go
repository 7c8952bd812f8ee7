//go:build unix

package browser_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/testutil/browser"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func TestScriptRunsInTheLoadedPage(t *testing.T) {
	testenv.SkipIfShort(t, "a browser takes seconds to start")
	netns.Run(t, func(t *testing.T) {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.WriteString(w, "<title>served</title>")
		}))
		t.Cleanup(server.Close)
		page := browser.Open(t, server.URL)
		var got []string
		page.Eval(`fetch("/").then(r => [document.title, r.statusText])`, &got)
		assert.Equal(t, []string{"served", "OK"}, got)

		page.Eval(`setTimeout(() => document.title = "later", 50)`, nil)
		page.Await(`document.title !== "served"`)
		page.Eval(`[document.title]`, &got)
		assert.Equal(t, []string{"later"}, got)
	})
}
