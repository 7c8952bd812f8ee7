package main

import (
	"fmt"
	"log"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strconv"

	"github.com/goace/goace/bench/internal/trial"
	"github.com/goace/goace/svc"
)

// A contender is a server program.
type contender struct {
	name    string
	goPeer  bool
	serves  func(row) bool
	command func(addr netip.AddrPort, mode trial.Mode) []string
}

// buildContenders builds the programs in dir, and leaves out, saying so, those
// that this machine cannot run.
func buildContenders(dir, floor string) ([]contender, error) {
	if out, err := exec.Command("go", "build", "-o", dir, "./cmd/...").CombinedOutput(); err != nil {
		return nil, fmt.Errorf("build the servers (run this in bench/): %w\n%s", err, out)
	}
	inGo := func(program string, flags ...string) func(netip.AddrPort, trial.Mode) []string {
		return func(addr netip.AddrPort, mode trial.Mode) []string {
			return append([]string{filepath.Join(dir, program), "-addr", addr.String(), "-mode", string(mode)}, flags...)
		}
	}
	always := func(row) bool { return true }
	plain := func(r row) bool { return r.Mode != trial.TLS }
	all := []contender{{epoll, false, always, inGo("goace", "-engine", "epoll")}}
	ringErr := probeRing()
	if ringErr == nil {
		all = append(all, contender{uring, false, always, inGo("goace", "-engine", "uring")})
	} else {
		log.Printf("leaving out io_uring: %v", ringErr)
	}
	all = append(all, contender{"net", true, always, inGo("net")})
	for _, peer := range []string{"gnet", "nbio", "netpoll"} {
		all = append(all, contender{peer, true, plain, inGo(peer)})
	}

	ace := filepath.Join(dir, "ace_echo")
	if err := exec.Command("g++", "-std=c++17", "-O2", "native/ace_echo.cpp", "-o", ace, "-lACE").Run(); err == nil {
		all = append(all, contender{
			"ACE", false, func(r row) bool { return r.Mode == trial.Echo && r.Procs <= 1 },
			func(addr netip.AddrPort, _ trial.Mode) []string { return []string{ace, addr.String()} },
		})
	} else {
		log.Printf("leaving out ACE, which needs g++ and libace-dev: %v", err)
	}
	for _, kind := range []string{"epoll", "uring"} {
		if floor != "" && (kind == "epoll" || ringErr == nil) {
			all = append(all, contender{
				"C " + kind, false, func(r row) bool { return r.Floor },
				func(addr netip.AddrPort, _ trial.Mode) []string {
					return []string{floor, kind, strconv.Itoa(int(addr.Port()))}
				},
			})
		}
	}
	return all, nil
}

func probeRing() error {
	engine, err := svc.Start(svc.Config{Backend: svc.URing, Loops: 1})
	if err != nil {
		return err
	}
	return engine.Close()
}
