package svc

import (
	"encoding/binary"

	"github.com/goace/goace/msgblock"
)

// feedTLS gives the session bytes from the peer, and consumes b.
func (c *Conn) feedTLS(s *tlsSession, b *msgblock.Block) {
	// A session that was taken over has no configuration, and may have begun within a record.
	if c.cfg.Conn.FrameTimeout > 0 && s.config != nil {
		ended := false
		for part := b; part != nil; part = part.Next() {
			ended = s.records.scan(part.Bytes()) || ended
		}
		if ended && c.in.inDecoder() == 0 && !c.handlerHasUnfinished() {
			c.noteFrameEnd()
		}
	}
	c.pump(s).Feed(b)
}

// inRecord reports whether the peer has sent part of a record, after the handshake. s may be nil.
func (s *tlsSession) inRecord() bool { return s.secure() && s.records.headerSize > 0 }

// A recordScanner finds the ends of TLS records for [ConnConfig.FrameTimeout], because
// crypto/tls does not say that it holds part of one.
type recordScanner struct {
	header     [5]byte
	headerSize uint8  // zero between records
	bodySize   uint16 // so far
}

// scan takes the next bytes, and reports whether a record ends in them.
func (r *recordScanner) scan(p []byte) (ended bool) {
	for len(p) > 0 {
		n := copy(r.header[r.headerSize:], p)
		if r.headerSize += uint8(n); int(r.headerSize) < len(r.header) {
			break
		}
		p = p[n:]
		missing := int(binary.BigEndian.Uint16(r.header[3:]) - r.bodySize)
		if len(p) < missing {
			r.bodySize += uint16(len(p))
			break
		}
		*r, p, ended = recordScanner{}, p[missing:], true
	}
	return ended
}
