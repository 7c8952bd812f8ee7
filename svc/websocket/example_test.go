package websocket_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/websocket"
)

type shouter struct{ websocket.BaseHandler }

func (shouter) HandleMessage(w *websocket.Writer, t websocket.Type, msg []byte) error {
	return w.Send(t, []byte(strings.ToUpper(string(msg))))
}

type asker struct {
	websocket.BaseHandler
	closed chan struct{}
}

func (asker) HandleOpen(c *websocket.Conn) error { return c.Send(websocket.Text, []byte("hello")) }

func (asker) HandleMessage(w *websocket.Writer, _ websocket.Type, msg []byte) error {
	fmt.Printf("%s\n", msg)
	return w.Conn().Close(websocket.NormalClosure, "")
}

func (a asker) HandleClose(c *websocket.Conn, cause error) {
	code, _ := c.PeerClose()
	fmt.Println(code, cause)
	close(a.closed)
}

func Example() {
	ctx := context.Background()
	engine, err := svc.Start(svc.Config{})
	if err != nil {
		log.Fatal(err)
	}
	upgrader, _ := websocket.NewUpgrader(engine, websocket.Config{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = upgrader.Upgrade(w, r, shouter{}) // it answers a bad request itself
	}))

	dialer, _ := websocket.NewDialer(engine, websocket.Config{})
	client := asker{closed: make(chan struct{})}
	if _, err := dialer.Dial(ctx, "ws://"+server.Listener.Addr().String(), client); err != nil {
		log.Fatal(err)
	}
	<-client.closed
	server.Close()
	_ = engine.Shutdown(ctx)
	// Output:
	// HELLO
	// 1000 <nil>
}
