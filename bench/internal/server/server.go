// Package server is what the benchmark's servers share. Each is a program of its
// own, so that no library's background goroutines burden another.
package server

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/goace/goace/bench/internal/trial"
)

// Workers is the size of every worker pool.
const Workers = 8

// File is the name of the file to send in mode [trial.File].
var File = flag.String("file", "", "`file` to send pieces of")

// Main calls the function for the -mode flag with the -addr flag, and runs until
// it is killed. SIGUSR1 has it give garbage back to the system.
func Main(modes map[trial.Mode]func(addr string) error) {
	addr := flag.String("addr", "", "loopback `address` to listen on")
	mode := flag.String("mode", string(trial.Echo), "what to serve")
	flag.Parse()
	serve := modes[trial.Mode(*mode)]
	if serve == nil || *addr == "" {
		log.Fatalf("no -addr, or no mode %q", *mode)
	}
	tidy := make(chan os.Signal, 1)
	signal.Notify(tidy, syscall.SIGUSR1)
	go func() {
		if err := serve(*addr); err != nil {
			log.Fatal(err)
		}
	}()
	for range tidy {
		debug.FreeOSMemory()
		debug.FreeOSMemory() // a sync.Pool outlasts one collection
	}
}

// TLS returns a configuration with a throw-away certificate.
func TLS() (*tls.Config, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := new(x509.Certificate)
	der, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return nil, fmt.Errorf("make certificate: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}}, nil
}
