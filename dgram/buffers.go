package dgram

import (
	"log/slog"

	"github.com/goace/goace/internal/sys/udp"
)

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
