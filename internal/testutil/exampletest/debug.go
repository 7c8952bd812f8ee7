package exampletest

import (
	"io"
	"net/http"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
)

// DebugGet returns what a server with -debug-addr has at path, which is "" or "metrics".
func (s *Server) DebugGet(path string) string {
	s.t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: wait.Limit}
	response, err := client.Get(s.Await(`(?m)^debug page at (\S+)\n`)[1] + path)
	require.NoError(s.t, err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	require.NoError(s.t, err)
	require.Equal(s.t, http.StatusOK, response.StatusCode)
	return string(body)
}

// AwaitMetric waits until the metrics of a server with -debug-addr have this line.
func (s *Server) AwaitMetric(line string) {
	s.t.Helper()
	wait.Until(s.t, func() bool { return strings.Contains(s.DebugGet("metrics"), "\n"+line+"\n") })
}
