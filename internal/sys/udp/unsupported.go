//go:build !linux && !darwin && !freebsd && !windows

package udp

import (
	"errors"
	"net/netip"

	"github.com/goace/goace/inetaddr"
)

// Open fails on this system, so the stubs below are never called on a socket.
func Open(_, _ inetaddr.Addr, _ Options) (*Socket, error) { return nil, errors.ErrUnsupported }

type (
	Socket struct{}
	Batch  struct{}
)

func (*Socket) OpenSibling() (*Socket, error) { return nil, errors.ErrUnsupported }
func (*Socket) FD() int                       { return -1 }
func (*Socket) Local() inetaddr.Addr          { return inetaddr.Addr{} }
func (*Socket) Peer() inetaddr.Addr           { return inetaddr.Addr{} }
func (*Socket) CanSendTo(netip.Addr) bool     { return false }
func (*Socket) Close() error                  { return errors.ErrUnsupported }
func (*Socket) Join(Membership) error         { return errors.ErrUnsupported }
func (*Socket) Leave(Membership) error        { return errors.ErrUnsupported }
func (*Socket) EnableGRO()                    {}
func (*Socket) Pending() bool                 { return false }
func (*Socket) Read(int) error                { return errors.ErrUnsupported }
func (*Socket) Peek() ([]byte, *Header)       { return nil, nil }
func (*Socket) Skip()                         {}
func (*Socket) Send(*Batch) (int, error)      { return 0, errors.ErrUnsupported }
func (*Socket) Drops() uint64                 { return 0 }
func (*Socket) Buffers() BufferSizes          { return BufferSizes{} }
func (*Socket) TakeDrops() uint32             { return 0 }
func (*Socket) CheckRoute(*Route) error       { return errors.ErrUnsupported }
func (*Batch) Add([]byte, *Route)             {}

func (*Socket) CurrentBuffers() (BufferSizes, error)          { return BufferSizes{}, errors.ErrUnsupported }
func (*Socket) ThisMachine(peer inetaddr.Addr) inetaddr.Addr  { return peer }
func (*Socket) SetMulticastInterface(Interface) (bool, error) { return false, errors.ErrUnsupported }

func NewBatch() *Batch                { return nil }
func Ready(uintptr, bool) bool        { return true }
func DefaultInterface(netip.Addr) int { return 0 }
