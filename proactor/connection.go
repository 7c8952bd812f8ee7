package proactor

import (
	"fmt"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
	"github.com/goace/goace/msgblock"
)

// Accept takes one connection from the listener h. If first is not nil, it then
// reads into first as Read does, and closes the connection if that fails. Later
// accepts do not wait for that read. Set a deadline, or a peer that sends nothing
// keeps the operation outstanding for ever.
//
// When file descriptors run out it fails at once, so pause before the next one.
func (h *Handle) Accept(first *msgblock.Block, req Request) (Op, error) {
	o := newOp(h, kindAccept, stepAccept, req)
	if o.ensureDetails(); first != nil {
		o.readInto(first)
	}
	return o.submit()
}

// Connect makes a TCP connection to remote, from local unless that is zero. A
// refusal or the kernel's timeout comes in the result. A remote address such as ":80" is
// this machine. Errors match a [*net.OpError], as those of [net.Dial] do.
func (p *Proactor) Connect(local, remote inetaddr.Addr, req Request) (Op, error) {
	remote = sock.ThisMachine(remote, local.IP())
	fd, err := newSocket(local, remote)
	if err != nil {
		return Op{}, connectError(local, remote, err)
	}
	h, err := p.OpenFD(fd)
	if err != nil {
		return Op{}, err
	}
	o := newOp(h, kindConnect, stepWritable, req)
	d := o.ensureDetails()
	d.peer = remote
	d.to, d.invalid = remote.Sockaddr()
	started, err := o.submit()
	if err != nil {
		_ = h.Close()
	}
	return started, err
}

func connectError(local, remote inetaddr.Addr, cause error) error {
	return sock.Matching(fmt.Errorf("proactor: connect to %v: %w", remote, cause), sock.DialError("tcp", local, remote, cause))
}

func newSocket(local, remote inetaddr.Addr) (int, error) {
	to, err := remote.Sockaddr()
	if err != nil {
		return -1, err
	}
	fd, err := sock.NewStream(to)
	if err != nil || local == (inetaddr.Addr{}) {
		return fd, err
	}
	if err := sock.BindLocal(fd, local, remote); err != nil {
		sock.Close(fd)
		return -1, err
	}
	return fd, nil
}

func (o *op) afterAccept(n int) (finished bool, err error) {
	d := o.details
	if o.step == stepRecv {
		_, err := o.afterRead(n)
		return true, err
	}
	if d.other, err = o.handle.proactor.OpenFD(n); err != nil {
		return true, ErrClosed
	}
	if o.block == nil {
		return true, nil
	}
	o.leaveQueue()
	o.step = stepRecv
	o.joinQueue()
	return false, nil
}

// transferConn returns the connection that a successful Accept or Connect made, for
// [Result.Conn]. In a Group, an accepted one first moves to the next loop. It closes
// the connection of an operation that failed, and the file of a TransmitFile.
func (o *op) transferConn(err error) (*Handle, error) {
	p := o.handle.proactor
	switch {
	case o.kind == kindConnect && err == nil:
		return o.handle, nil
	case o.kind == kindConnect:
		// It may have connected meanwhile, and an orderly close would leave its port busy.
		sock.ResetOnClose(int(o.handle.fd))
		o.handle.closing = true
		return nil, err
	case o.details == nil || o.details.other == nil:
		return nil, err
	}
	other := o.details.other
	if o.kind != kindAccept || err != nil {
		other.beginClose(byHandleClose)
		return nil, err
	}
	if p.group == nil {
		return other, nil
	}
	other.detach()
	return p.group.Next().OpenFD(int(other.fd))
}
