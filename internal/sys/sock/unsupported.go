//go:build !unix && !windows

package sock

import (
	"errors"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
)

// These are stubs. The files for Unix document them.

const OptionsInherited = false

var errUnsupported = errors.ErrUnsupported

type rawVector struct{}

func (*rawVector) clear() {}

func (*Vector) SendTo(int, syscall.Sockaddr) (int, error) { return 0, errUnsupported }
func (*Vector) Read(int) (int, error)                     { return 0, errUnsupported }
func (*Vector) Write(int) (int, error)                    { return 0, errUnsupported }
func (*Vector) ReadAt(int, int64) (int, error)            { return 0, errUnsupported }
func (*Vector) WriteAt(int, int64) (int, error)           { return 0, errUnsupported }
func (*Vector) RecvFrom(int) (int, inetaddr.Addr, bool, error) {
	return 0, inetaddr.Addr{}, false, errUnsupported
}

func deferPortChoice(int)           {}
func recv(int, []byte) (int, error) { return 0, errUnsupported }
func send(int, []byte) (int, error) { return 0, errUnsupported }

func Accept(int, bool) (int, inetaddr.Addr, error) { return -1, inetaddr.Addr{}, errUnsupported }
func Bind(int, syscall.Sockaddr) error             { return errUnsupported }
func CheckStream(int, bool) error                  { return errUnsupported }
func Close(int)                                    {}
func CloseOnExec(int)                              {}
func CloseSocket(int)                              {}
func Connect(int, syscall.Sockaddr) error          { return errUnsupported }
func Connected(int) (bool, error)                  { return false, errUnsupported }
func Dup(int) (int, error)                         { return -1, errUnsupported }
func HasInput(int) (bool, error)                   { return false, nil }
func IsDualStack(int) bool                         { return false }
func IsStored(int) (bool, error)                   { return false, errUnsupported }
func IsStream(int) bool                            { return false }
func Listen(int, int) error                        { return errUnsupported }
func LocalAddr(int) inetaddr.Addr                  { return inetaddr.Addr{} }
func New(int, int, int) (int, error)               { return -1, errUnsupported }
func PeerAddr(int) inetaddr.Addr                   { return inetaddr.Addr{} }
func Ready(int) (bool, bool)                       { return false, false }
func ResetOnClose(int)                             {}
func SetIPv6Only(int, bool) error                  { return errUnsupported }
func SetNonblocking(int) error                     { return errUnsupported }
func SetResetOnClose(int, bool) error              { return errUnsupported }
func SetReuseAddr(int) error                       { return errUnsupported }
func SetReusePort(int) error                       { return errUnsupported }
func ShutdownRead(int) error                       { return errUnsupported }
func ShutdownWrite(int) error                      { return errUnsupported }
func TuneTCP(int, bool, time.Duration) error       { return errUnsupported }
func Unacknowledged(int) (int, bool)               { return 0, false }
func UnixNames(int) (string, string)               { return "", "" }
func TryLockDirectory(int) (func(), bool)          { return func() {}, true }
func PrepareTransfers(int)                         {}
func PrepareListener(int, bool) error              { return errUnsupported }
