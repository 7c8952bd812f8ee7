// Net is the benchmark's server on package net, with a goroutine per connection.
package main

import (
	"bufio"
	"crypto/tls"
	"net"

	"github.com/goace/goace/bench/internal/server"
	"github.com/goace/goace/bench/internal/trial"
)

// bufferSize is io.Copy's.
const bufferSize = 32 << 10

func main() {
	server.Main(map[trial.Mode]func(string) error{
		trial.Echo:   func(addr string) error { return serve(addr, echo) },
		trial.Framed: func(addr string) error { return serve(addr, framed) },
		trial.Worker: func(addr string) error { return serve(addr, pooled()) },
		trial.TLS: func(addr string) error {
			secure, err := server.TLS()
			if err != nil {
				return err
			}
			// All that tls.Listen does.
			return serve(addr, func(c net.Conn) { echo(tls.Server(c, secure)) })
		},
	})
}

func serve(addr string, handle func(net.Conn)) error {
	ln, err := net.Listen("tcp", addr)
	for err == nil {
		var c net.Conn
		if c, err = ln.Accept(); err == nil {
			go func() {
				handle(c)
				_ = c.Close()
			}()
		}
	}
	return err
}

func echo(c net.Conn) {
	buf := make([]byte, bufferSize)
	for {
		n, err := c.Read(buf)
		if err != nil {
			return
		}
		if _, err := c.Write(buf[:n]); err != nil {
			return
		}
	}
}

// eachFrame calls f with each payload, which is valid until f returns.
func eachFrame(in *bufio.Reader, f func(payload []byte) error) {
	for {
		header, _ := in.Peek(trial.HeaderSize)
		size, known := server.FrameSize(header)
		if !known {
			return
		}
		frame, err := in.Peek(size)
		if err != nil {
			return
		}
		_, _ = in.Discard(size)
		if f(frame[trial.HeaderSize:]) != nil {
			return
		}
	}
}

func framed(c net.Conn) {
	in := bufio.NewReader(c)
	var out []byte
	eachFrame(in, func(payload []byte) (err error) {
		if out = server.AppendFrame(out, payload); in.Buffered() == 0 {
			_, err = c.Write(out)
			out = out[:0]
		}
		return err
	})
}

func pooled() func(net.Conn) {
	type job struct {
		conn  net.Conn
		reply []byte
	}
	jobs := make(chan job, 1024)
	for range server.Workers {
		go func() {
			for j := range jobs {
				_, _ = j.conn.Write(j.reply) // the reader sees any failure too
			}
		}()
	}
	return func(c net.Conn) {
		eachFrame(bufio.NewReader(c), func(payload []byte) error {
			jobs <- job{c, server.AppendFrame(make([]byte, 0, trial.HeaderSize+len(payload)), payload)}
			return nil
		})
	}
}
