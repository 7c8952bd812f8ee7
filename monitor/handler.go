package monitor

import (
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/dgram"
	"github.com/goace/goace/svc"
)

// A Handler serves the metrics at a path that ends in "/metrics", and the page at one that
// ends in "/". So it works under any prefix, with or without [http.StripPrefix].
//
// The zero value is ready to use, and must not be copied afterwards. It runs nothing between
// requests, and needs no closing. Any goroutine may call its methods, a loop's included,
// except that ServeHTTP waits for its client.
//
// Each Add method takes a name, which becomes a label's value, and returns a function that
// undoes the addition and may be called repeatedly. A name that is in use for the same kind
// of thing gets the suffix "#2", "#3" and so on. Prometheus stores a series for each name,
// so do not let peers choose names freely.
type Handler struct {
	engines    registry[*svc.Engine]
	acceptors  registry[Acceptor]
	groups     registry[Group]
	udpServers registry[*dgram.Server]

	listing sync.Mutex // lets one request at a time hold a list of all connections
}

// An Acceptor is an [*acceptor.Acceptor] or an [*acceptor.Listener].
type Acceptor interface {
	Stats() acceptor.Stats
}

// A Group is an [*svc.Group], a *websocket.Group, or a sum of several. Its methods are
// called from any goroutine, and must not wait for a loop.
type Group interface {
	Len() int
	Stats() svc.GroupStats
}

// AddEngine shows an engine, with its loops and connections, under the label "engine".
func (h *Handler) AddEngine(name string, e *svc.Engine) (remove func()) {
	return h.engines.add(name, e)
}

// AddAcceptor shows an acceptor, under the label "acceptor".
func (h *Handler) AddAcceptor(name string, a Acceptor) (remove func()) {
	return h.acceptors.add(name, a)
}

// AddGroup shows a group, under the label "group".
func (h *Handler) AddGroup(name string, g Group) (remove func()) {
	return h.groups.add(name, g)
}

// AddUDPServer shows a UDP server, under the label "server".
func (h *Handler) AddUDPServer(name string, s *dgram.Server) (remove func()) {
	return h.udpServers.add(name, s)
}

// ServeHTTP answers GET and HEAD. The page takes time in proportion to the number of
// connections, and the metrics do not. Both add a sample to the page's charts.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	switch last := lastSegment(r.URL.Path); {
	case last != "" && last != "metrics":
		http.NotFound(w, r)
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "only GET and HEAD are allowed", http.StatusMethodNotAllowed)
	case last == "metrics":
		serveMetrics(w, h.snapshot(time.Now()))
	default:
		h.servePage(w, r)
	}
}

func lastSegment(path string) string { return path[strings.LastIndexByte(path, '/')+1:] }
