package acceptor

// SetHandshakeLimit changes the limit of a listener with Config.TLSConn.
func (l *Listener) SetHandshakeLimit(n int) {
	l.handshaker.mu.Lock()
	defer l.handshaker.mu.Unlock()
	l.handshaker.limit = n
}

// Handshakes returns the number of handshakes that count against that limit.
func (l *Listener) Handshakes() int {
	l.handshaker.mu.Lock()
	defer l.handshaker.mu.Unlock()
	return l.handshaker.pending.Len()
}
