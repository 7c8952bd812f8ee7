//go:build !unix

package sock

import (
	"errors"
	"syscall"
	"time"

	"github.com/goace/goace/inetaddr"
)

// The Unix files document what follows.

const OptionsInherited = false

var errNone = errors.ErrUnsupported

type rawVector struct{}

func (*rawVector) clear() {}

func (*Vector) SendTo(int, syscall.Sockaddr) (int, error) { return 0, errNone }
func (*Vector) Read(int) (int, error)                     { return 0, errNone }
func (*Vector) Write(int) (int, error)                    { return 0, errNone }
func (*Vector) ReadAt(int, int64) (int, error)            { return 0, errNone }
func (*Vector) WriteAt(int, int64) (int, error)           { return 0, errNone }
func (*Vector) RecvFrom(int) (int, inetaddr.Addr, bool, error) {
	return 0, inetaddr.Addr{}, false, errNone
}

func recv(int, []byte) (int, error) { return 0, errNone }
func send(int, []byte) (int, error) { return 0, errNone }

func Accept(int, bool) (int, inetaddr.Addr, error) { return -1, inetaddr.Addr{}, errNone }
func Bind(int, syscall.Sockaddr) error             { return errNone }
func CheckStream(int, bool) error                  { return errNone }
func Close(int)                                    {}
func CloseOnExec(int)                              {}
func CloseSocket(int)                              {}
func Connect(int, syscall.Sockaddr) error          { return errNone }
func Connected(int) (bool, error)                  { return false, errNone }
func Dup(int) (int, error)                         { return -1, errNone }
func HasInput(int) bool                            { return false }
func IsStored(int) (bool, error)                   { return false, errNone }
func IsStream(int) bool                            { return false }
func Listen(int, int) error                        { return errNone }
func LocalAddr(int) inetaddr.Addr                  { return inetaddr.Addr{} }
func NewStream(syscall.Sockaddr) (int, error)      { return -1, errNone }
func PeerAddr(int) inetaddr.Addr                   { return inetaddr.Addr{} }
func Ready(int) (bool, bool)                       { return false, false }
func ResetOnClose(int)                             {}
func SetIPv6Only(int, bool) error                  { return errNone }
func SetNonblocking(int) error                     { return errNone }
func SetResetOnClose(int, bool) error              { return errNone }
func SetReuseAddr(int) error                       { return errNone }
func SetReusePort(int) error                       { return errNone }
func ShutdownRead(int) error                       { return errNone }
func ShutdownWrite(int) error                      { return errNone }
func TuneTCP(int, bool, time.Duration) error       { return errNone }
func Unacknowledged(int) (int, bool)               { return 0, false }
func UnixNames(int) (string, string)               { return "", "" }
func TryLock(int) bool                             { return true }
