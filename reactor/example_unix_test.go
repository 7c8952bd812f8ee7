//go:build unix

package reactor_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"syscall"
	"time"

	"github.com/goace/goace/reactor"
)

// printer prints what arrives on a pipe, and ends the loop at end of file.
type printer struct {
	reactor.BaseHandler
	reactor *reactor.Reactor
	pipe    *os.File
}

func (p *printer) HandleInput(int) error {
	buf := make([]byte, 64)
	n, err := p.pipe.Read(buf)
	fmt.Printf("%s", buf[:n])
	return err
}

func (p *printer) HandleClose(_ int, cause error) {
	fmt.Println("closed:", cause)
	_ = p.pipe.Close()
	p.reactor.End()
}

func Example() {
	r, err := reactor.New(reactor.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = r.Close() }()
	in, out, err := os.Pipe()
	if err != nil {
		log.Fatal(err)
	}
	if _, err := r.Register(in, reactor.Input, &printer{reactor: r, pipe: in}); err != nil {
		log.Fatal(err)
	}
	go func() {
		_, _ = out.WriteString("hello\n")
		_ = out.Close()
	}()
	fmt.Println("run:", r.Run(context.Background()))
	// Output:
	// hello
	// closed: EOF
	// run: <nil>
}

type reloader struct {
	reactor.BaseHandler
	file string
}

func (h *reloader) HandleSignal(sig os.Signal) error {
	fmt.Printf("%v: reloading %s\n", sig, h.file)
	return nil
}

func ExampleReactor_RegisterSignals() {
	r, err := reactor.New(reactor.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = r.Close() }()
	if _, err := r.RegisterSignals(&reloader{file: "server.toml"}, syscall.SIGHUP); err != nil {
		log.Fatal(err)
	}
	if err := syscall.Kill(os.Getpid(), syscall.SIGHUP); err != nil {
		log.Fatal(err)
	}
	fmt.Println(r.RunOnce(time.Minute))
	// Output:
	// hangup: reloading server.toml
	// 1 <nil>
}
