package dgram

import (
	"log/slog"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/sys/udp"
)

// BufferSizes returns the sizes in bytes that the kernel's buffers have now. They compare
// with [Config.ReceiveBuffer] and SendBuffer, so on Linux they are half of what
// getsockopt(2) gives. For a served socket they are the least of any [Endpoint].
func (s *Socket) BufferSizes() (receive, send int, err error) {
	least, server, err := s.ownBufferSizes()
	for i := 1; err == nil && server != nil && i < len(server.endpoints); i++ {
		var sizes udp.BufferSizes
		sizes, _, err = server.endpoints[i].socket.ownBufferSizes()
		least.Receive, least.Send = min(least.Receive, sizes.Receive), min(least.Send, sizes.Send)
	}
	if err != nil {
		return 0, 0, opError("get", s.Addr(), inetaddr.Addr{}, err)
	}
	return least.Receive, least.Send, nil
}

// ownBufferSizes returns the sizes for s's own descriptor, and s's server if it has one.
func (s *Socket) ownBufferSizes() (udp.BufferSizes, *Server, error) {
	s.stateMu.RLock()
	defer s.stateMu.RUnlock()
	if err := s.usableLocked(); err != nil {
		return udp.BufferSizes{}, nil, err
	}
	sizes, err := s.sys.CurrentBuffers()
	return sizes, s.server, err
}

// warnOfCutBuffers logs each buffer that is smaller than the socket's Config asked for.
// Call it on an open socket, without stateMu.
func (s *Socket) warnOfCutBuffers(logger *slog.Logger) {
	granted := s.sys.Buffers()
	if granted.Receive < s.asked.Receive {
		logger.Warn("dgram: the kernel cut the receive buffer; on Linux, raise net.core.rmem_max",
			"addr", s.Addr(), "asked", s.asked.Receive, "granted", granted.Receive)
	}
	if granted.Send < s.asked.Send {
		logger.Warn("dgram: the kernel cut the send buffer; on Linux, raise net.core.wmem_max",
			"addr", s.Addr(), "asked", s.asked.Send, "granted", granted.Send)
	}
}

// warnOfCutBuffers tells the engine's logger what it has not heard yet. The further
// sockets can get less than the first, if the process has given up a privilege since.
func (srv *Server) warnOfCutBuffers() {
	first := srv.endpoints[0].socket
	told := map[udp.BufferSizes]bool{first.sys.Buffers(): first.logger == srv.logger}
	for _, e := range srv.endpoints {
		if sizes := e.socket.sys.Buffers(); !told[sizes] {
			told[sizes] = true
			e.socket.warnOfCutBuffers(srv.logger)
		}
	}
}
