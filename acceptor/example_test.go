package acceptor_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// A welcome sends its text and closes.
type welcome struct {
	svc.BaseHandler
	text string
}

func (w welcome) HandleOpen(c *svc.Conn) error {
	if err := c.Send(msgblock.CopyString(w.text)); err != nil {
		return err
	}
	return io.EOF
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func readGreeting(addr inetaddr.Addr) string {
	conn := must(net.Dial("tcp", addr.String()))
	defer func() { _ = conn.Close() }()
	return string(must(io.ReadAll(conn)))
}

func ExampleListen() {
	engine := must(svc.Start(svc.Config{}))
	a := must(acceptor.Listen(engine, inetaddr.MustParse("127.0.0.1:0"),
		func() svc.Handler { return welcome{text: "hello"} },
		acceptor.Config{
			ConnLimit: 1000,
			Validate:  func(_, remote inetaddr.Addr) bool { return remote.IsLoopback() },
		}))
	fmt.Println(readGreeting(a.Addr()), a.Stats().Accepted)
	fmt.Println(engine.Shutdown(context.Background()))
	// Output:
	// hello 1
	// <nil>
}

func ExampleListenOnce() {
	engine := must(svc.Start(svc.Config{}))
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	once := must(acceptor.ListenOnce(ctx, engine, inetaddr.MustParse("127.0.0.1:0"), svc.BaseHandler{}, acceptor.Config{}))
	client := must(net.Dial("tcp", once.Addr().String()))
	conn := must(once.Wait(ctx))
	must(io.WriteString(conn, "only you"))
	_ = conn.Close()
	fmt.Println(string(must(io.ReadAll(client))))
	fmt.Println(client.Close(), engine.Shutdown(ctx))
	// Output:
	// only you
	// <nil> <nil>
}

func ExampleListenNet() {
	engine := must(svc.Start(svc.Config{}))
	l := must(acceptor.ListenNet(engine, inetaddr.MustParse("127.0.0.1:0"), acceptor.Config{}))
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprint(w, "you asked for ", r.URL.Path)
	})}
	go func() { _ = server.Serve(l) }()

	response := must(http.Get("http://" + l.Addr().String() + "/page"))
	fmt.Println(string(must(io.ReadAll(response.Body))), response.Body.Close())
	// The engine waits for its connections, so the server stops first.
	fmt.Println(server.Close(), engine.Shutdown(context.Background()))
	// Output:
	// you asked for /page <nil>
	// <nil> <nil>
}

// In a real restart the file goes to a new process in exec.Cmd.ExtraFiles, and
// that process inherits os.NewFile(3, "listener").
func ExampleAcceptor_File() {
	engine := must(svc.Start(svc.Config{}))
	old := must(acceptor.Listen(engine, inetaddr.MustParse("127.0.0.1:0"),
		func() svc.Handler { return welcome{text: "old"} }, acceptor.Config{}))
	fmt.Println(readGreeting(old.Addr()))

	must(acceptor.Listen(engine, acceptor.InheritFile(must(old.File())),
		func() svc.Handler { return welcome{text: "new"} }, acceptor.Config{}))
	fmt.Println(old.Shutdown(context.Background()))
	fmt.Println(readGreeting(old.Addr()))
	fmt.Println(engine.Shutdown(context.Background()))
	// Output:
	// old
	// <nil>
	// new
	// <nil>
}

func ExampleAcceptor_AcceptOnce() {
	ctx, engine := context.Background(), must(svc.Start(svc.Config{}))
	a := must(acceptor.Listen(engine, inetaddr.MustParse("127.0.0.1:0"), nil, acceptor.Config{Manual: true}))
	for _, text := range []string{"first", "second"} {
		a.AcceptOnce(ctx, welcome{text: text})
		fmt.Println(readGreeting(a.Addr()))
	}
	fmt.Println(engine.Shutdown(ctx))
	// Output:
	// first
	// second
	// <nil>
}
