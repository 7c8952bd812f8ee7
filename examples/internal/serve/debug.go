package serve

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/goace/goace/svc"
)

// DebugFlag defines -debug-addr, for a server that has an engine.
func (o *Options) DebugFlag() {
	flag.StringVar(&o.debugAddr, "debug-addr", "", "serve a status page and /metrics, without authentication, on this `address`")
}

// A DebugServer serves [Options.Monitor]. It is nil without -debug-addr, and its methods then do nothing.
type DebugServer struct {
	addr   net.Addr
	server *http.Server
}

// StartDebug adds engine to the monitor, and serves that if -debug-addr was given. It listens
// with package net, so that it answers while one of the engine's loops is blocked.
func (o *Options) StartDebug(engine *svc.Engine) (*DebugServer, error) {
	if o.debugAddr == "" {
		return nil, nil //nolint:nilnil // a nil server is valid
	}
	addr, err := resolve(o.debugAddr, false)
	if err != nil {
		return nil, fmt.Errorf("-debug-addr: %w", err)
	}
	ln, err := net.ListenTCP("tcp", addr.TCPAddr())
	if err != nil {
		return nil, fmt.Errorf("-debug-addr: %w", err)
	}
	o.Monitor.AddEngine("main", engine)
	server := &http.Server{
		Handler:        &o.Monitor,
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   30 * time.Second,
		IdleTimeout:    2 * time.Minute,
		MaxHeaderBytes: 64 << 10,
	}
	go func() {
		if err := server.Serve(ln); !errors.Is(err, http.ErrServerClosed) {
			fmt.Fprintln(os.Stderr, "-debug-addr:", err)
		}
	}()
	return &DebugServer{ln.Addr(), server}, nil
}

// Announce writes the line that tells where the page is.
func (d *DebugServer) Announce(w io.Writer) {
	if d != nil {
		_, _ = fmt.Fprintf(w, "debug page at http://%v/\n", d.addr)
	}
}

// Close stops the server, and closes its connections.
func (d *DebugServer) Close() {
	if d != nil {
		_ = d.server.Close()
	}
}
