package exampletest

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"

	"golang.org/x/sys/windows"
)

// Killed is the status of a process that was killed.
const Killed = 1

// interruptPid is set in a test binary that is only to send Ctrl-C to that process.
const interruptPid = "GOACE_INTERRUPT_PID"

var kernel32 = windows.NewLazySystemDLL("kernel32.dll")

func init() {
	pid, err := strconv.ParseUint(os.Getenv(interruptPid), 10, 32)
	if err != nil {
		return
	}
	if err := pressCtrlC(uintptr(pid)); err != nil {
		fmt.Fprint(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// start gives the process a console of its own, because Ctrl-C reaches every process on a console.
func start(cmd *exec.Cmd) error {
	// The child would inherit this from a test runner that ignores Ctrl-C.
	if err := call("SetConsoleCtrlHandler", 0, 0); err != nil {
		return err
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NO_WINDOW}
	return cmd.Start()
}

// send leaves Ctrl-C to another process, because the sender must give up its own console.
func send(p *os.Process, s os.Signal) error {
	if s != syscall.SIGINT && s != syscall.SIGTERM {
		return p.Signal(s)
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	sender := exec.Command(self)
	sender.Env = append(os.Environ(), fmt.Sprint(interruptPid, "=", p.Pid))
	sender.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.DETACHED_PROCESS}
	if out, err := sender.CombinedOutput(); err != nil {
		return fmt.Errorf("send Ctrl-C: %w: %s", err, out)
	}
	return nil
}

// pressCtrlC joins the console of a process and interrupts the others that are on it.
func pressCtrlC(pid uintptr) error {
	if err := call("AttachConsole", pid); err != nil {
		return err
	}
	if err := call("SetConsoleCtrlHandler", 0, 1); err != nil {
		return err
	}
	return os.NewSyscallError("GenerateConsoleCtrlEvent", windows.GenerateConsoleCtrlEvent(windows.CTRL_C_EVENT, 0))
}

// call calls a function of kernel32 that returns zero when it fails.
func call(name string, args ...uintptr) error {
	if ok, _, err := kernel32.NewProc(name).Call(args...); ok == 0 {
		return os.NewSyscallError(name, err)
	}
	return nil
}
