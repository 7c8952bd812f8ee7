// Sendfile sends one file to every client that connects, and then closes the
// connection. It does all its I/O with package proactor. SIGINT or SIGTERM
// stops it at once. A client that does not get the whole file gets a TCP reset.
package main

import (
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/goace/goace/examples/internal/serve"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/proactor"
)

func main() {
	options := serve.Flags()
	path := flag.String("file", "", "the `file` to send")
	idle := flag.Duration("idle", time.Minute, "drop a client that makes no progress for this `duration`")
	serve.Main(func() error { return run(options, *path, *idle) })
}

func run(options *serve.Options, path string, idle time.Duration) error {
	if idle <= 0 {
		return errors.New("-idle must be positive")
	}
	addr, backend, err := options.Values()
	if err != nil {
		return err
	}
	file, err := openRegular(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	interrupted, stop := serve.Signals()
	defer stop()
	p, err := proactor.New(proactor.Config{Backend: backend})
	if err != nil {
		return err
	}
	defer func() { _ = p.Close() }()
	listener, bound, err := listen(p, addr)
	if err != nil {
		return err
	}
	// A client learns the file's length only from the end of the stream, so every
	// early close must be a TCP reset. Accepted connections inherit the setting.
	if err := listener.SetResetOnClose(true); err != nil {
		return err
	}
	(&server{listener: listener, file: file, idle: idle}).accept()
	serve.Announce(bound, p.Backend(), p.Fallback())
	if err := p.Run(interrupted); interrupted.Err() == nil {
		return err
	}
	return nil
}

// openRegular checks the file's type first, because opening a FIFO would wait for a writer.
func openRegular(path string) (*os.File, error) {
	if path == "" {
		return nil, errors.New("-file is required")
	}
	switch info, err := os.Stat(path); {
	case err != nil:
		return nil, fmt.Errorf("-file %q: %w", path, errors.Unwrap(err))
	case info.IsDir():
		return nil, fmt.Errorf("-file %q: is a directory", path)
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("-file %q: is not a regular file", path)
	}
	return os.Open(path)
}

func listen(p *proactor.Proactor, addr inetaddr.Addr) (h *proactor.Handle, bound inetaddr.Addr, err error) {
	ln, err := net.ListenTCP("tcp", addr.TCPAddr())
	if err != nil {
		return nil, bound, err
	}
	defer func() { _ = ln.Close() }() // the handle has a descriptor of its own
	if bound, err = inetaddr.FromNetAddr(ln.Addr()); err == nil {
		h, err = p.Open(ln)
	}
	return h, bound, err
}
