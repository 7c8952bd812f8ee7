package monitor

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"net/http"
	"strings"
	"sync"
	"time"
)

// blockedAfter is how long a round must have run for the page to mark its loop.
const blockedAfter = 100 * time.Millisecond

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	pageStyle string
)

var pageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"style":         func() template.CSS { return template.CSS(style()) }, //nolint:gosec // it is this package's own file
		"bytes":         func(n int64) string { return formatBytes(float64(n)) },
		"duration":      formatDuration,
		"blocked":       func(round time.Duration) bool { return round >= blockedAfter },
		"byteChart":     func(s []sample) *chart { return newChart(s, formatBytes) },
		"datagramChart": func(s []sample) *chart { return newChart(s, formatDatagrams) },
	}).Parse(pageSource))
})

// style has the line ends that a browser hashes, however the file was checked out.
func style() string { return strings.ReplaceAll(pageStyle, "\r\n", "\n") }

// contentSecurityPolicy allows the page's style sheet, and nothing else.
func contentSecurityPolicy() string {
	hash := sha256.Sum256([]byte(style()))
	return "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) +
		"'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
}

func (h *Handler) servePage(w http.ResponseWriter, r *http.Request) {
	s := h.snapshot(time.Now())
	for i, e := range s.Engines {
		s.Engines[i].Largest = h.largestConns(e.engine)
	}
	var page bytes.Buffer
	if err := pageTemplate().Execute(&page, struct {
		snapshot
		MetricsLink string
	}{s, metricsLink(r)}); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", contentSecurityPolicy())
	_, _ = page.WriteTo(w)
}

// metricsLink returns a relative link. After [http.StripPrefix], the URL that the browser
// has for the page need not end in a slash.
func metricsLink(r *http.Request) string {
	path, _, _ := strings.Cut(r.RequestURI, "?")
	if last := lastSegment(path); last != "" {
		return "./" + last + "/metrics"
	}
	return "metrics"
}

func formatBytes(n float64) string {
	if n < 1024 {
		return fmt.Sprintf("%.0f B", n)
	}
	prefixes := "KMGTPE"
	for n /= 1024; n >= 1024 && len(prefixes) > 1; n /= 1024 {
		prefixes = prefixes[1:]
	}
	return fmt.Sprintf("%.1f %ciB", n, prefixes[0])
}

func formatDatagrams(n float64) string { return fmt.Sprintf("%.1f datagrams", n) }

func formatDuration(d time.Duration) string {
	switch {
	case d >= time.Minute:
		d = d.Round(time.Second)
	case d >= time.Second:
		d = d.Round(100 * time.Millisecond)
	case d >= time.Millisecond:
		d = d.Round(100 * time.Microsecond)
	default:
		d = d.Round(time.Microsecond)
	}
	return d.String()
}
