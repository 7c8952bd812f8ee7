package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/goace/goace/bench/internal/trial"
	"github.com/goace/goace/svc"
)

const redis = "Redis"

// A contender is a server program.
type contender struct {
	name    string
	goPeer  bool
	serves  func(row) bool
	command func(addr netip.AddrPort, r row) []string
}

// buildContenders builds the programs in dir, and leaves out, saying so, those
// that this machine cannot run.
func buildContenders(dir, floor string) ([]contender, error) {
	if out, err := exec.Command("go", "build", "-o", dir, "./cmd/...").CombinedOutput(); err != nil {
		return nil, fmt.Errorf("build the servers (run this in bench/): %w\n%s", err, out)
	}
	if out, err := exec.Command("go", "build", "-C", "..", "-o", dir, "./examples/kv").CombinedOutput(); err != nil {
		return nil, fmt.Errorf("build examples/kv: %w\n%s", err, out)
	}
	inGo := func(program string) func(netip.AddrPort, row) []string {
		return func(addr netip.AddrPort, r row) []string {
			return []string{filepath.Join(dir, program), "-addr", addr.String(), "-mode", string(r.Mode), "-file", servedFile(dir)}
		}
	}
	// WebSocket servers are programs of their own, so that HTTP adds nothing to the others' memory.
	inGoByMode := func(program string) func(netip.AddrPort, row) []string {
		return func(addr netip.AddrPort, r row) []string {
			if r.Mode == trial.WebSocket {
				return inGo(program+"ws")(addr, r)
			}
			return inGo(program)(addr, r)
		}
	}
	ours := func(engine string) func(netip.AddrPort, row) []string {
		return func(addr netip.AddrPort, r row) []string {
			if r.Mode == trial.KV {
				return []string{filepath.Join(dir, "kv"), "-addr", addr.String(), "-engine", engine}
			}
			return slices.Concat(inGoByMode("goace")(addr, r), []string{"-engine", engine}, r.Flags)
		}
	}
	always := func(row) bool { return true }
	all := []contender{{epoll, false, always, ours("epoll")}}
	ringErr := probeRing()
	if ringErr == nil {
		all = append(all, contender{uring, false, always, ours("uring")})
	} else {
		log.Printf("leaving out io_uring: %v", ringErr)
	}
	all = append(all,
		contender{"net", true, inModes(trial.Echo, trial.Framed, trial.Worker, trial.Hub, trial.TLS, trial.File), inGo("net")},
		contender{"gnet", true, inModes(trial.Echo, trial.Framed, trial.Worker, trial.Hub), inGo("gnet")},
		contender{"nbio", true, inModes(trial.Echo, trial.Framed, trial.Worker, trial.Hub, trial.WebSocket), inGoByMode("nbio")},
		contender{"netpoll", true, inModes(trial.Echo, trial.Framed, trial.Worker), inGo("netpoll")},
		contender{"gws", true, inModes(trial.WebSocket), inGo("gws")},
		contender{"gorilla", true, inModes(trial.WebSocket), inGo("gorilla")})

	ace := filepath.Join(dir, "ace_echo")
	if err := exec.Command("g++", "-std=c++17", "-O2", "native/ace_echo.cpp", "-o", ace, "-lACE").Run(); err == nil {
		all = append(all, contender{
			"ACE", false, func(r row) bool { return r.Mode == trial.Echo && r.Procs <= 1 },
			func(addr netip.AddrPort, _ row) []string { return []string{ace, addr.String()} },
		})
	} else {
		log.Printf("leaving out ACE, which needs g++ and libace-dev: %v", err)
	}
	if program, err := exec.LookPath("redis-server"); err == nil {
		all = append(all, contender{redis, false, inModes(trial.KV), func(addr netip.AddrPort, _ row) []string {
			return []string{program, "--bind", addr.Addr().String(), "--port", strconv.Itoa(int(addr.Port())), "--save", "", "--dir", dir}
		}})
	} else {
		log.Printf("leaving out Redis: %v", err)
	}
	for _, kind := range []string{"epoll", "uring"} {
		if floor != "" && (kind == "epoll" || ringErr == nil) {
			all = append(all, contender{
				"C " + kind, false, func(r row) bool { return r.Floor },
				func(addr netip.AddrPort, _ row) []string {
					return []string{floor, kind, strconv.Itoa(int(addr.Port()))}
				},
			})
		}
	}
	return all, nil
}

func inModes(modes ...trial.Mode) func(row) bool {
	return func(r row) bool { return slices.Contains(modes, r.Mode) }
}

func servedFile(dir string) string { return filepath.Join(dir, "pieces") }

// writeServedFile leaves the file in the page cache, and syncs it so that no
// writeback runs during a trial.
func writeServedFile(dir string) error {
	file, err := os.Create(servedFile(dir))
	if err != nil {
		return err
	}
	pieces := make([]byte, trial.Pieces*trial.PieceSize)
	_, _ = rand.Read(pieces) // it cannot fail
	_, err = file.Write(pieces)
	return errors.Join(err, file.Sync(), file.Close())
}

func probeRing() error {
	engine, err := svc.Start(svc.Config{Backend: svc.URing, Loops: 1})
	if err != nil {
		return err
	}
	return engine.Close()
}
