package monitor_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/dgram"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/monitor"
	"github.com/goace/goace/svc"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

const markup = `"><script>document.title='x'</script><img src=x>&amp;`

func request(h http.Handler, method, path string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, path, nil))
	return w
}

func get(t *testing.T, h http.Handler, path string) string {
	t.Helper()
	w := request(h, http.MethodGet, path)
	require.Equal(t, http.StatusOK, w.Code, w.Body.String())
	return w.Body.String()
}

func value(t *testing.T, h http.Handler, series string) float64 {
	t.Helper()
	match := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` (.*)$`).FindStringSubmatch(get(t, h, "/metrics"))
	require.NotNil(t, match, series)
	v, err := strconv.ParseFloat(match[1], 64)
	require.NoError(t, err)
	return v
}

// block keeps a loop in a callback until the test ends.
func block(t *testing.T, loop *svc.Loop) {
	entered := make(chan struct{})
	require.NoError(t, loop.Post(func() {
		close(entered)
		<-t.Context().Done()
	}))
	wait.For(t, entered)
}

// addEverything adds one source of each kind, and gives each some traffic.
func addEverything(t *testing.T, h *monitor.Handler, engine *svc.Engine, name string) {
	r := enginetest.Rig{T: t, Engine: engine}
	a := r.Listen(enginetest.NewEcho, acceptor.Config{FirstRead: true})
	require.NoError(t, enginetest.Dial(t, a.Addr()).Close())
	wait.Until(t, func() bool { return a.Stats() == acceptor.Stats{Accepted: 1, OpenFailures: 1} })
	enginetest.RoundTrip(t, r.Dial(a.Addr()), "hello")
	group := svc.NewGroup(svc.GroupConfig{})
	require.NoError(t, group.Join(engine.Conns()[0]))

	socket, err := dgram.Listen(enginetest.Loopback, dgram.Config{})
	require.NoError(t, err)
	server, err := dgram.Serve(engine, socket, func() dgram.Handler { return dgram.BaseHandler{} }, dgram.ServerConfig{})
	require.NoError(t, err)
	sender, err := net.Dial("udp", server.Addr().String())
	require.NoError(t, err)
	exampletest.Send(t, sender, []byte("x"))
	require.NoError(t, sender.Close())
	wait.Until(t, func() bool { return server.Stats().Received == 1 && engine.Stats().BytesOut == 5 && group.Len() == 1 })

	h.AddEngine(name, engine)
	h.AddAcceptor(name, a)
	h.AddGroup(name, group)
	h.AddUDPServer(name, server)
}

func TestMetricsHaveTheSourcesFigures(t *testing.T) {
	enginetest.EachWith(t, svc.Config{MemoryBudget: 64 << 20}, func(t *testing.T, engine *svc.Engine) {
		h := new(monitor.Handler)
		addEverything(t, h, engine, "a")
		for series, want := range map[string]float64{
			`goace_engine_connections{engine="a"}`:                      1,
			`goace_engine_adopted_total{engine="a"}`:                    2,
			`goace_engine_received_bytes_total{engine="a"}`:             5,
			`goace_engine_sent_bytes_total{engine="a"}`:                 5,
			`goace_engine_memory_budget_bytes{engine="a"}`:              64 << 20,
			`goace_engine_closes_total{engine="a",cause="orderly"}`:     1,
			`goace_acceptor_accepted_total{acceptor="a"}`:               2,
			`goace_acceptor_unopened_total{acceptor="a",cause="open"}`:  1,
			`goace_acceptor_unopened_total{acceptor="a",cause="limit"}`: 0,
			`goace_group_members{group="a"}`:                            1,
			`goace_udp_received_datagrams_total{server="a"}`:            1,
			`goace_udp_sent_datagrams_total{server="a"}`:                0,
		} {
			assert.InDelta(t, want, value(t, h, series), 0, series)
		}
		require.NoError(t, engine.Close())
		require.NoError(t, engine.Wait(wait.Context(t)))
		assert.Zero(t, value(t, h, `goace_engine_connections{engine="a"}`))
		assert.Contains(t, get(t, h, "/"), "There are no connections.")
	})
}

func TestRemoveUndoesOnlyItsOwnAddition(t *testing.T) {
	h, group := new(monitor.Handler), svc.NewGroup(svc.GroupConfig{})
	remove := h.AddGroup("a", group)
	h.AddGroup("a", group)
	remove()
	assert.NotContains(t, get(t, h, "/metrics"), `{group="a"}`)
	assert.Contains(t, get(t, h, "/metrics"), `{group="a#2"}`)
	h.AddGroup("a", group)
	remove()
	assert.Contains(t, get(t, h, "/metrics"), `{group="a"}`)
}

func TestAnswersWhileALoopIsBlocked(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		h := new(monitor.Handler)
		addEverything(t, h, engine, "a")
		conn := engine.Conns()[0]
		block(t, conn.Loop())
		index := "0"
		if conn.Loop() != engine.Loops()[0] {
			index = "1"
		}
		wait.Until(t, func() bool {
			return value(t, h, `goace_loop_current_round_seconds{engine="a",loop="`+index+`"}`) > 0.1
		})
		page := get(t, h, "/")
		assert.Contains(t, page, `<tr class="blocked"><td>`+index+`<`)
		assert.Contains(t, page, conn.String())
	})
}

func TestPathsAndMethods(t *testing.T) {
	h, mux := new(monitor.Handler), http.NewServeMux()
	mux.Handle("/kept/", h)
	mux.Handle("/cut/", http.StripPrefix("/cut", h))
	mux.Handle("/slash/", http.StripPrefix("/slash/", h))
	for _, prefix := range []string{"/kept/", "/cut/", "/slash/"} {
		assert.Contains(t, get(t, mux, prefix+"?a/b"), `href="metrics"`)
		assert.Equal(t, "text/plain; version=0.0.4; charset=utf-8", request(mux, http.MethodGet, prefix+"metrics").Header().Get("Content-Type"))
		assert.Equal(t, http.StatusOK, request(mux, http.MethodHead, prefix).Code)
		assert.Equal(t, http.StatusNotFound, request(mux, http.MethodGet, prefix+"favicon.ico").Code)
		assert.Equal(t, http.StatusMethodNotAllowed, request(mux, http.MethodPost, prefix).Code)
	}
	assert.Contains(t, get(t, http.StripPrefix("/bare", h), "/bare"), `href="./bare/metrics"`)
}
