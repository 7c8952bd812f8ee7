package acceptor

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"os"
	"runtime"
	"syscall"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/sock"
)

// An Address says where to listen. With a TCP address, port 0 picks a free port,
// and no IP address or [::] means every interface of both families.
type Address interface {
	inetaddr.Addr | Unix | Inherited
}

// Inherited is a socket that is already listening. The call that is given it
// closes the original, even if it fails.
type Inherited struct{ original io.Closer }

// InheritListener returns the [Address] for a [*net.TCPListener] or a
// [*net.UnixListener], whose file then stays when the acceptor closes.
func InheritListener(l net.Listener) Inherited { return Inherited{l} }

// InheritFile returns the [Address] for a file descriptor from a parent process, as in
// InheritFile(os.NewFile(3, "listener")).
func InheritFile(f *os.File) Inherited { return Inherited{f} }

// A socket is an open listener.
type socket struct {
	fd               int
	addr             inetaddr.Addr // zero for a Unix socket
	optionsInherited bool          // accepted sockets inherit their TCP options from this one
	shared           bool          // a duplicate of fd may exist, possibly in another process
	file             *socketFile
}

// open makes the listener. The error for a new one matches package net's [*net.OpError].
func open[A Address](at A, cfg *Config) (s socket, err error) {
	var name net.Addr
	switch at := any(at).(type) {
	case inetaddr.Addr:
		name = at.TCPAddr()
		s, err = openTCP(at, cfg)
	case Unix:
		name = &net.UnixAddr{Net: "unix", Name: string(at)}
		s, err = openUnix(string(at), cfg)
	case Inherited:
		return at.open()
	}
	if err != nil {
		err = sock.Matching(err, sock.OpError("listen", name.Network(), nil, name, err))
	}
	return s, err
}

// String names the socket in errors.
func (Inherited) String() string { return "an inherited socket" }

func (i Inherited) open() (socket, error) {
	if i.original == nil {
		return socket{}, errors.New("nil listener")
	}
	defer func() { _ = i.original.Close() }()
	source, ok := i.original.(syscall.Conn)
	if !ok {
		return socket{}, fmt.Errorf("a %T has no descriptor", i.original)
	}
	fd, err := sock.DupConn(source)
	if err != nil {
		return socket{}, err
	}
	if err := sock.CheckStream(fd, true); err != nil {
		sock.Close(fd)
		return socket{}, err
	}
	if l, ok := source.(*net.UnixListener); ok {
		l.SetUnlinkOnClose(false)
	}
	return socket{fd: fd, addr: sock.LocalAddr(fd), shared: true}, nil
}

func openTCP(addr inetaddr.Addr, cfg *Config) (socket, error) {
	name, err := addr.Sockaddr()
	if err != nil {
		return socket{}, err
	}
	fd, err := listen(name, cfg, func(fd int) error {
		errs := []error{sock.TuneTCP(fd, cfg.Conn.Nagle, cfg.Conn.KeepAlive), sock.PrepareListener(fd, !cfg.NoReuseAddr)}
		if cfg.ReusePort {
			errs = append(errs, sock.SetReusePort(fd))
		}
		if !addr.IP().Is4() {
			errs = append(errs, sock.SetIPv6Only(fd, cfg.IPv6Only))
		}
		return errors.Join(errs...)
	})
	switch {
	case errors.Is(err, syscall.EAFNOSUPPORT) && !addr.IP().IsValid() && !cfg.IPv6Only:
		return openTCP(inetaddr.From(netip.AddrPortFrom(netip.IPv4Unspecified(), addr.Port())), cfg)
	case err != nil:
		return socket{}, err
	}
	// Which options another protocol passes on depends on the kernel's version.
	return socket{fd: fd, addr: sock.LocalAddr(fd), optionsInherited: sock.OptionsInherited && cfg.Protocol == 0}, nil
}

func listen(name syscall.Sockaddr, cfg *Config, prepare func(fd int) error) (fd int, err error) {
	if fd, err = sock.NewStreamWith(name, cfg.Protocol); err != nil {
		return -1, err
	}
	listening := false
	defer func() {
		if !listening {
			sock.Close(fd)
		}
	}()
	if err = prepare(fd); err == nil && cfg.Control != nil {
		err = cfg.Control(fd)
	}
	if err == nil {
		err = sock.Bind(fd, name)
	}
	if err == nil {
		largest := math.MaxInt16
		if runtime.GOOS == "linux" {
			largest = math.MaxInt32
		}
		err = sock.Listen(fd, min(cmp.Or(cfg.Backlog, largest), largest))
	}
	listening = err == nil
	return fd, err
}

func (s *socket) close() {
	s.file.remove()
	sock.Close(s.fd)
}

func (s *socket) netAddr() net.Addr {
	if s.addr != (inetaddr.Addr{}) {
		return s.addr.TCPAddr()
	}
	name, _ := sock.UnixNames(s.fd)
	return &net.UnixAddr{Net: "unix", Name: name}
}
