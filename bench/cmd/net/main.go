// Net is the benchmark's server on package net, with a goroutine per connection.
package main

import (
	"bufio"
	"crypto/tls"
	"io"
	"log"
	"net"
	"os"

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
		trial.Hub:    func(addr string) error { return serve(addr, new(hub).serve) },
		trial.File:   func(addr string) error { return serve(addr, sendPieces) },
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

// eachBatch calls f with the frames of each read, encoded again. They are valid
// until f returns.
func eachBatch(c net.Conn, f func(frames []byte)) {
	buf := make([]byte, bufferSize)
	var partial []byte
	for len(partial) < len(buf) {
		kept := copy(buf, partial)
		n, err := c.Read(buf[kept:])
		if err != nil {
			return
		}
		partial = server.Batch(buf[:kept+n], f)
	}
}

func framed(c net.Conn) {
	eachBatch(c, func(frames []byte) { _, _ = c.Write(frames) }) // the next read sees any failure too
}

// sendPieces gives io.Copy a limited *os.File, for which it uses sendfile.
func sendPieces(c net.Conn) {
	file, err := os.Open(*server.File)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	for indexes := bufio.NewReader(c); ; {
		i, err := indexes.ReadByte()
		if err != nil {
			return
		}
		if _, err := file.Seek(int64(i)*trial.PieceSize, io.SeekStart); err != nil {
			return
		}
		if _, err := io.Copy(c, io.LimitReader(file, trial.PieceSize)); err != nil {
			return
		}
	}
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
