package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goace/goace/bench/internal/trial"
)

const startPatience = 10 * time.Second

// A rig runs trials. The load has the last core and the server the first, so the
// two share one only when the machine has too few.
type rig struct {
	dir      string
	cores    []int
	duration time.Duration
}

func allowedCores() (cores []int, err error) {
	var set unix.CPUSet
	err = unix.SchedGetaffinity(0, &set)
	for core := 0; len(cores) < set.Count(); core++ {
		if set.IsSet(core) {
			cores = append(cores, core)
		}
	}
	return cores, err
}

// A pair is a server and its load, which are idle between trials.
type pair struct {
	server, load       *exec.Cmd
	serverLog, loadLog bytes.Buffer
	requests           io.Writer
	results            *json.Decoder
}

func (g *rig) startPair(r row, c contender) (*pair, error) {
	p := new(pair)
	if err := g.launch(p, r, c); err != nil {
		return nil, p.explain(err)
	}
	return p, nil
}

func (g *rig) launch(p *pair, r row, c contender) error {
	addr, err := freeAddr()
	if err != nil {
		return err
	}
	procs, command := max(r.Procs, 1), c.command(addr, r)
	p.server = exec.Command(command[0], command[1:]...)
	p.server.Stdout, p.server.Stderr = &p.serverLog, &p.serverLog
	if err := g.start(p.server, g.cores[:min(procs, len(g.cores))], procs); err != nil {
		return err
	}
	if err := awaitListener(addr); err != nil {
		return err
	}

	// With many connections, one pass over them takes long.
	scale := time.Duration(1 + r.Conns/5000)
	if r.Shape == trial.Flood {
		scale = 3 // a 99th percentile needs some hundreds of round trips
	}
	spec, err := json.Marshal(trial.Spec{
		Work: r.Work, Addr: addr.String(), File: servedFile(g.dir), ServerPID: p.server.Process.Pid,
		WarmUp: g.duration / 4 * scale, Duration: g.duration * scale,
	})
	if err != nil {
		return err
	}
	p.load = exec.Command(filepath.Join(g.dir, "load"), string(spec))
	p.load.Stderr = &p.loadLog
	requests, inErr := p.load.StdinPipe()
	results, outErr := p.load.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return err
	}
	p.requests, p.results = requests, json.NewDecoder(results)
	return g.start(p.load, g.cores[len(g.cores)-1:], 1)
}

func (p *pair) trial() (result trial.Result, err error) {
	if _, err = io.WriteString(p.requests, "\n"); err == nil {
		err = p.results.Decode(&result)
	}
	if err != nil {
		err = p.explain(err)
	}
	return result, err
}

// explain stops the pair, and adds what it printed.
func (p *pair) explain(err error) error {
	p.stop()
	return fmt.Errorf("%w\n%s%s", err, &p.loadLog, &p.serverLog)
}

func (p *pair) stop() {
	if p == nil {
		return
	}
	for _, cmd := range []*exec.Cmd{p.server, p.load} {
		if cmd != nil && cmd.Process != nil {
			_ = cmd.Process.Kill()
			_ = cmd.Wait() // it was killed
		}
	}
}

// start pins the calling thread for a moment, since a child inherits its cores.
// The thread stays locked, as its end would kill the child.
func (g *rig) start(cmd *exec.Cmd, cores []int, procs int) error {
	runtime.LockOSThread()
	cmd.Env = append(os.Environ(), "GOMAXPROCS="+strconv.Itoa(procs))
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := pin(cores); err != nil {
		return err
	}
	return errors.Join(cmd.Start(), pin(g.cores))
}

func pin(cores []int) error {
	var set unix.CPUSet
	for _, core := range cores {
		set.Set(core)
	}
	return unix.SchedSetaffinity(0, &set)
}

func freeAddr() (netip.AddrPort, error) {
	ln, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return netip.AddrPort{}, err
	}
	return netip.MustParseAddrPort(ln.Addr().String()), ln.Close()
}

func awaitListener(addr netip.AddrPort) error {
	for start := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		conn, err := net.Dial("tcp4", addr.String())
		if err == nil {
			return conn.Close()
		}
		if time.Since(start) > startPatience {
			return fmt.Errorf("the server did not start: %w", err)
		}
	}
}

// raiseFileLimit also undoes package os's habit of giving children the old limit.
func raiseFileLimit() error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	limit.Cur = min(limit.Max, 1<<16)
	return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}
