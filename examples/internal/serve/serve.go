// Package serve is the start-up and shutdown that the example servers share.
package serve

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/monitor"
	"github.com/goace/goace/svc"
)

// DefaultAddr is where the example servers listen, and where the clients send.
const DefaultAddr = "127.0.0.1:27015"

// Options are the values of the shared flags.
type Options struct {
	addr, engine, debugAddr string
	// UDP lets -addr have the name of a UDP service as its port.
	UDP bool
	// Loops is the engine's number of loops.
	Loops int
	// BusyPoll is how long its loops poll before they sleep.
	BusyPoll time.Duration
	// MemoryBudget bounds the bytes that its connections keep, if it is positive.
	MemoryBudget int64
	// Monitor is what -debug-addr serves. A server adds its acceptors, groups and UDP servers.
	Monitor monitor.Handler
}

// Flags defines -addr and -engine.
func Flags() *Options {
	o := new(Options)
	flag.StringVar(&o.addr, "addr", DefaultAddr, "`address` to listen on")
	flag.StringVar(&o.engine, "engine", "auto", "`back end`: auto, uring, epoll or poll")
	return o
}

// Main parses the flags and calls run. An error becomes one line and status 1.
func Main(run func() error) {
	flag.Parse()
	var err error
	if flag.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q", flag.Arg(0))
	} else {
		err = run()
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", filepath.Base(os.Args[0]), err)
		os.Exit(1)
	}
}

// Values returns the address and the back end that were asked for.
func (o *Options) Values() (addr inetaddr.Addr, backend svc.Backend, err error) {
	if err := backend.UnmarshalText([]byte(o.engine)); err != nil {
		return addr, backend, fmt.Errorf("-engine: %w", err)
	}
	if addr, err = resolve(o.addr, o.UDP); err != nil {
		return addr, backend, fmt.Errorf("-addr: %w", err)
	}
	return addr, backend, nil
}

// resolve returns the address to listen on. udp allows the name of a UDP service as the port.
func resolve(text string, udp bool) (inetaddr.Addr, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	addrs, err := inetaddr.Resolve(ctx, nil, text)
	if udp && errors.Is(err, inetaddr.ErrUnknownService) {
		addrs, err = inetaddr.ResolveNetwork(ctx, nil, "udp", text)
	}
	if err != nil {
		return inetaddr.Addr{}, err
	}
	for _, addr := range addrs {
		if addr.IP().Is4() {
			return addr, nil // as net.Listen prefers
		}
	}
	return addrs[0], nil
}

// Announce prints the line that tells clients where to connect.
func Announce(bound inetaddr.Addr, backend svc.Backend, fallback error) {
	fmt.Printf("listening on %v, engine %v\n", bound, backend)
	if fallback != nil && runtime.GOOS == "linux" { // other systems have nothing better
		fmt.Fprintf(os.Stderr, "using %v: %v\n", backend, fallback)
	}
}

// Grace is how long a server goes on sending its queued output after a signal.
const Grace = 10 * time.Second

// Signals returns a context that ends at the next SIGINT or SIGTERM. On Windows, Ctrl-C and
// Ctrl-Break are SIGINT, and closing the console is SIGTERM.
func Signals() (context.Context, context.CancelFunc) {
	return signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
}

// Run starts an engine, has listen open a server on it, and serves until a
// signal. It then shuts down; a second signal, or the end of Grace, cuts that short.
func (o *Options) Run(listen func(*svc.Engine, inetaddr.Addr) (bound inetaddr.Addr, err error)) error {
	addr, backend, err := o.Values()
	if err != nil {
		return err
	}
	interrupted, stop := Signals()
	defer stop()
	engine, err := svc.Start(svc.Config{Backend: backend, Loops: o.Loops, BusyPoll: o.BusyPoll, MemoryBudget: o.MemoryBudget})
	if err != nil {
		return err
	}
	defer func() {
		// Close resets the unfinished connections. If the process exited before that,
		// their peers would see a normal end of file after truncated output.
		_ = engine.Close()
		_ = engine.Wait(context.Background())
	}()
	bound, err := listen(engine, addr)
	if err != nil {
		return err
	}
	debug, err := o.StartDebug(engine)
	if err != nil {
		return err
	}
	defer debug.Close()
	Announce(bound, engine.Backend(), engine.Fallback())
	debug.Announce(os.Stdout)
	if engine.Wait(interrupted) == nil {
		return svc.ErrStopped
	}

	again, stop := Signals()
	defer stop()
	ctx, cancel := context.WithTimeout(again, Grace)
	defer cancel()
	if engine.Shutdown(ctx) != nil {
		fmt.Fprintln(os.Stderr, "closed the connections that had not finished")
	}
	return nil
}
