package monitor_test

import (
	"log"
	"net/http"
	"time"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/monitor"
	"github.com/goace/goace/svc"
)

func Example() {
	engine, err := svc.Start(svc.Config{})
	if err != nil {
		log.Fatal(err)
	}
	newHandler := func() svc.Handler { return svc.BaseHandler{} }
	ln, err := acceptor.Listen(engine, inetaddr.MustParse("127.0.0.1:27015"), newHandler, acceptor.Config{})
	if err != nil {
		log.Fatal(err)
	}

	var h monitor.Handler
	h.AddEngine("main", engine)
	h.AddAcceptor("discard", ln)

	// The page is at /debug/goace/, and the metrics are at /debug/goace/metrics.
	mux := http.NewServeMux()
	mux.Handle("/debug/goace/", &h)
	server := &http.Server{Addr: "127.0.0.1:6060", Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}
