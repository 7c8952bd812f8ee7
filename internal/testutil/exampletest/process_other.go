//go:build !windows

package exampletest

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
)

// Killed is the status of a process that was killed.
const Killed = -1

// SystemMemory is what to add to a bound on [Process.PeakMemory] for this system's libraries.
const SystemMemory = 0

// AsOnLinux returns err. On Windows it adds the number that Linux has for an error of package net.
func AsOnLinux(err error) error { return err }

func start(cmd *exec.Cmd) error { return cmd.Start() }

func send(p *os.Process, s os.Signal) error { return p.Signal(s) }

// PeakMemory returns the most bytes that the process has had resident so far.
func (p *Process) PeakMemory() int64 {
	p.t.Helper()
	_, rest, _ := strings.Cut(p.proc("status"), "VmHWM:")
	return p.number(strings.Fields(rest), 0) << 10
}

// CPUTime returns the user and system time used so far, in steps of 10 ms.
func (p *Process) CPUTime() time.Duration {
	p.t.Helper()
	stat := p.proc("stat")
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:]) // the name may hold anything
	const user, system = 11, 12
	return time.Duration(p.number(fields, user)+p.number(fields, system)) * 10 * time.Millisecond
}

// Descriptors returns how many descriptors the process has open.
func (p *Process) Descriptors() int {
	p.t.Helper()
	entries, err := os.ReadDir(p.procPath("fd"))
	require.NoError(p.t, err)
	return len(entries)
}

func (p *Process) procPath(name string) string {
	if runtime.GOOS != "linux" {
		testenv.Missing(p.t, "a process's figures come from Linux's /proc")
	}
	return fmt.Sprintf("/proc/%d/%s", p.Pid(), name)
}

func (p *Process) proc(name string) string {
	text, err := os.ReadFile(p.procPath(name))
	require.NoError(p.t, err)
	return string(text)
}

func (p *Process) number(fields []string, i int) int64 {
	require.Greater(p.t, len(fields), i, "the process has exited")
	n, err := strconv.ParseInt(fields[i], 10, 64)
	require.NoError(p.t, err)
	return n
}
