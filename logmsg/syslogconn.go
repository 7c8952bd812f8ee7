package logmsg

import (
	"errors"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/goace/goace/logmsg/internal/sysio"
)

// A syslogConn is a connection to a syslog daemon that is made again whenever it is
// needed. Its calls must not overlap.
type syslogConn struct {
	network, address string // as in SyslogConfig
	timeout          time.Duration

	conn   net.Conn    // nil while there is no connection
	path   string      // of the Unix socket that conn leads to
	socket os.FileInfo // what path referred to then; nil if it is not a file
}

// connect replaces the connection with a new one, and keeps it if that fails.
func (c *syslogConn) connect() error {
	networks, addresses := []string{c.network}, []string{c.address}
	if c.address == "" {
		addresses = []string{"/dev/log", "/var/run/syslog", "/var/run/log"}
	}
	if c.network == "" {
		networks = []string{"unixgram", "unix"}
	}
	var errs []error
	for _, address := range addresses {
		for _, network := range networks {
			var socket os.FileInfo
			if strings.HasPrefix(network, "unix") {
				socket, _ = os.Stat(address) // an abstract name has no file
			}
			conn, err := net.DialTimeout(network, address, c.timeout)
			if err == nil {
				_ = c.close() // nothing more will be sent on it
				c.conn, c.path, c.socket = conn, address, socket
				return nil
			}
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

// isMisconfigured reports whether err, from connect, would recur even with the
// daemon running.
func (c *syslogConn) isMisconfigured(err error) bool {
	_, badNetwork := errors.AsType[net.UnknownNetworkError](err)
	_, badAddress := errors.AsType[*net.AddrError](err)
	if badNetwork || badAddress || errors.Is(err, syscall.EINVAL) { // EINVAL: a socket's path is too long
		return true
	}
	if !strings.HasPrefix(c.network, "tcp") && !strings.HasPrefix(c.network, "udp") {
		return false
	}
	_, port, err := net.SplitHostPort(c.address)
	if err == nil {
		_, err = net.LookupPort(c.network, port)
	}
	return err != nil
}

// checkDaemon looks for the two kinds of restart after which a write would succeed
// and yet be lost. TCP accepts one more write after the peer has closed. A Unix
// socket that has been replaced accepts writes for as long as any process has it
// open. After any other restart the write fails, and send connects again.
func (c *syslogConn) checkDaemon() {
	if tcp, ok := c.conn.(*net.TCPConn); ok && sysio.PeerClosed(tcp) {
		_ = c.close() // the daemon has gone
	}
	if c.conn == nil || c.socket == nil {
		return
	}
	if now, err := os.Stat(c.path); err == nil && !os.SameFile(c.socket, now) {
		_ = c.connect() // until the new socket answers, the old one is the best there is
	}
}

// send writes one message. If the write fails it tries once more, and first connects
// if there is no connection left.
func (c *syslogConn) send(message []byte) error {
	c.checkDaemon()
	if c.conn != nil && c.write(message) == nil {
		return nil
	}
	if c.conn == nil {
		if err := c.connect(); err != nil {
			return err
		}
	}
	return c.write(message)
}

// write gives up the connection if it fails, unless all that is wrong is the message's size.
func (c *syslogConn) write(message []byte) error {
	n, err := 0, c.conn.SetWriteDeadline(time.Now().Add(c.timeout))
	if err == nil {
		n, err = c.conn.Write(message)
	}
	if err == nil || n == 0 && isTooLarge(err) {
		return err
	}
	return errors.Join(err, c.close()) // part of the message may be in it
}

// isTooLarge reports whether a write that failed with err might succeed with less. The BSDs
// answer ENOBUFS if a datagram does not fit the receiver's buffer.
func isTooLarge(err error) bool {
	return errors.Is(err, syscall.EMSGSIZE) || errors.Is(err, syscall.ENOBUFS)
}

func (c *syslogConn) close() error {
	conn := c.conn
	if conn == nil {
		return nil
	}
	c.conn = nil
	return conn.Close()
}
