package dgram

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync/atomic"
	"syscall"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/udp"
)

// linkNames are the interfaces that a socket's user named. The kernel knows them only by
// index, which changes if one is deleted and created again. Either may be empty.
type linkNames struct {
	outgoing string // where multicast datagrams leave
	zone     string // of the local address or the peer
}

// links keeps a socket on the interfaces that were named. Socket.stateMu guards the
// fields that are not atomic.
type links struct {
	linkNames
	named atomic.Bool   // whether there is a name to follow
	moves atomic.Uint32 // counts the changes of interface
	err   error         // why the last attempt to follow the names failed

	watch   *udp.LinkWatch // nil if there is no need, or the system has none
	stopped chan struct{}  // closed when the watch's goroutine has ended

	// onChange lets a Multicast drop the memberships of deleted interfaces. It may be nil.
	onChange func(udp.LinkChanges)
}

// zoneName returns the first zone of addrs that is a name and not an index.
func zoneName(addrs ...inetaddr.Addr) string {
	for _, addr := range addrs {
		zone := addr.IP().Zone()
		if _, err := strconv.Atoi(zone); zone != "" && err != nil {
			return zone
		}
	}
	return ""
}

// followLinks starts following names on a new socket.
func (s *Socket) followLinks(names linkNames) {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	s.links.linkNames = names
	if names != (linkNames{}) {
		s.watchLinksLocked()
	}
}

// watchLinksLocked starts a goroutine that acts on changes to the interfaces, unless one
// runs. Without it, which is so on systems other than Linux, a change is noticed only
// when a send fails or a Multicast is called.
func (s *Socket) watchLinksLocked() {
	l := &s.links
	l.named.Store(l.linkNames != linkNames{})
	if l.watch != nil {
		return
	}
	watch, err := udp.WatchLinks()
	if err != nil {
		return
	}
	l.watch, l.stopped = watch, make(chan struct{})
	go func() {
		defer close(l.stopped)
		for watch.Wait() && !errors.Is(s.refreshLinks(), ErrClosed) {
		}
	}()
}

// stop ends the watch of a socket that is marked as closed. Call it without stateMu.
func (l *links) stop() {
	if l.watch != nil {
		l.watch.Close()
		<-l.stopped
	}
}

// refreshLinks acts on the changes so far, and returns an error if a name cannot be followed.
func (s *Socket) refreshLinks() error {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	return s.refreshLinksLocked()
}

func (s *Socket) refreshLinksLocked() error {
	if err := s.usableLocked(); err != nil {
		return err
	}
	l := &s.links
	changes := udp.LinkChanges{Any: true, Incomplete: true}
	if l.watch != nil {
		changes = l.watch.Changes()
	}
	if changes.Any && l.onChange != nil {
		l.onChange(changes)
	}
	// An interface that is missing comes back with a notice. Other failures, such as a
	// lack of descriptors, end without one.
	if changes.Any || l.err != nil && !errors.Is(l.err, ErrNoInterface) {
		zoneErr := s.followLocked(l.zone, func(iface udp.Interface) (bool, error) {
			return s.sys.SetZone(iface.Index, subnetsOf(net.Interface{Index: iface.Index}))
		})
		if l.err = s.followLocked(l.outgoing, s.sys.SetMulticastInterface); l.err == nil {
			l.err = zoneErr
		}
	}
	return l.err
}

// followLocked looks name up again, and gives the interface to move.
func (s *Socket) followLocked(name string, move func(udp.Interface) (changed bool, err error)) error {
	if name == "" {
		return nil
	}
	iface, err := findInterface(name)
	if err != nil || !s.sys.Sees(iface) {
		return err
	}
	changed, err := move(iface)
	if changed {
		s.links.moves.Add(1)
	}
	return err
}

// sendBatch is sendOnce, but tries again if that failed on an interface which has since
// been replaced.
func (s *Socket) sendBatch(batch []Datagram) (int, error) {
	moves := s.links.moves.Load()
	sent, err := s.sendOnce(batch)
	if err == nil || !s.links.named.Load() || !suggestsDeletedInterface(err) {
		return sent, err
	}
	linkErr := s.refreshLinks()
	if s.links.moves.Load() != moves {
		more, err := s.sendOnce(batch[sent:])
		return sent + more, err
	}
	if linkErr != nil && !errors.Is(linkErr, ErrClosed) {
		err = fmt.Errorf("%w (%w)", err, linkErr)
	}
	return sent, err
}

func suggestsDeletedInterface(err error) bool {
	switch errno, _ := errors.AsType[syscall.Errno](err); errno {
	case syscall.ENODEV, syscall.ENXIO, syscall.ENETUNREACH, syscall.ENETDOWN, syscall.EADDRNOTAVAIL, syscall.EINVAL,
		syscall.EDESTADDRREQ: // the last is from a socket that could not be connected again yet
		return true
	}
	return false
}
