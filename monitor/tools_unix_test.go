//go:build unix

package monitor_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/browser"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/monitor"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/websocket"
)

func TestPromtoolAcceptsTheMetricsWhateverTheNames(t *testing.T) {
	promtool := exampletest.Tool(t, "promtool")
	engine, h := enginetest.Start(t, svc.Config{}), new(monitor.Handler)
	addEverything(t, h, engine, markup)
	l, err := acceptor.ListenNet(engine, enginetest.Loopback, acceptor.Config{})
	require.NoError(t, err)
	for _, name := range []string{"", "a\"} 1\nb\\", "\xff", "\xfe", "\x00\r\t"} {
		h.AddEngine(name, engine)
		h.AddAcceptor(name, l)
		h.AddGroup(name, websocket.NewGroup(svc.GroupConfig{}))
	}
	promtool.Stdin = get(t, h, "/metrics")
	assert.Equal(t, exampletest.Result{}, promtool.Run(t, "check", "metrics"))
	for _, name := range []string{`a\"} 1\nb\\`, "\uFFFD", "\uFFFD#2"} {
		assert.Contains(t, promtool.Stdin, "\ngoace_group_members{group=\""+name+"\"} 0\n")
	}
}

func TestPageInChromium(t *testing.T) {
	testenv.SkipIfShort(t, "it starts a browser")
	netns.Run(t, func(t *testing.T) {
		engine, h := enginetest.Start(t, svc.Config{}), new(monitor.Handler)
		addEverything(t, h, engine, markup)
		r := enginetest.Rig{T: t, Engine: engine}.WithTLS()
		r.ClientTLS.ServerName, r.ClientTLS.InsecureSkipVerify = markup, true
		a := r.Listen(enginetest.NewEcho, acceptor.Config{Conn: svc.ConnConfig{Framing: frame.LengthPrefix(4, nil)}})
		for range 25 {
			r.Dial(a.Addr())
		}
		holder := r.Dial(a.Addr())
		holder.Send(string(exampletest.NoiseFrame(100_000)[:50_000]))
		wait.Until(t, func() bool { return engine.Stats().Held > 40_000 })
		block(t, engine.Loops()[1])

		mux := http.NewServeMux()
		mux.Handle("/debug/", h)
		server := httptest.NewServer(mux)
		t.Cleanup(server.Close)
		// The first sample is old enough for a chart by the time that the browser asks.
		wait.Until(t, func() bool { return strings.Contains(get(t, h, "/"), "<svg") })
		page := browser.Open(t, server.URL+"/debug/")
		var got struct {
			Heading, Peer, ServerName, Blocked, Link, Collapse, Refresh string
			Rows, Injected, Fetched                                     int
			LineWidth                                                   float64
			ScriptRan                                                   bool
		}
		page.Eval(`(() => {
			const one = s => document.querySelector(s), rows = one(".connections").rows;
			const got = {
				heading: one("h2 bdi").textContent, peer: rows[1].cells[0].textContent, serverName: rows[1].cells[1].textContent,
				blocked: one(".blocked").cells[0].textContent, link: one("a").href, refresh: one("[http-equiv=refresh]").content,
				collapse: getComputedStyle(one("table")).borderCollapse, lineWidth: one("polyline").getBBox().width,
				rows: rows.length - 1, injected: document.querySelectorAll("script, img").length,
				fetched: performance.getEntriesByType("resource").length,
			};
			document.body.append(Object.assign(document.createElement("script"), {text: "window.ran = true"}));
			return {...got, scriptRan: window.ran};
		})()`, &got)
		assert.Equal(t, markup, got.Heading)
		assert.Equal(t, markup, got.ServerName)
		assert.Equal(t, holder.LocalAddr().String(), got.Peer)
		assert.Equal(t, 20, got.Rows)
		assert.Equal(t, "1", got.Blocked)
		assert.Equal(t, "2", got.Refresh)
		assert.InDelta(t, 600, got.LineWidth, 1)
		assert.Equal(t, "collapse", got.Collapse, "the policy allows the style sheet")
		assert.False(t, got.ScriptRan, "the policy forbids scripts")
		assert.Zero(t, got.Injected)
		assert.Zero(t, got.Fetched)

		response, err := server.Client().Get(got.Link)
		require.NoError(t, err)
		defer func() { _ = response.Body.Close() }()
		metrics, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		assert.Contains(t, string(metrics), "goace_engine_connections")
	})
}
