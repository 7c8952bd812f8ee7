package logmsg

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// SyslogConfig configures [Syslog]. The zero value logs to the local daemon.
type SyslogConfig struct {
	// Network and Address name the daemon as for [net.Dial]. An empty Network
	// means a Unix socket, and then an empty Address means the system's usual one.
	Network, Address string
	// Facility is syslog's number for the kind of program: 3 for a daemon, 16 to
	// 23 for local0 to local7. Zero means 1, user.
	Facility int
	// Tag names the program. The default is the base name of the executable.
	Tag string
	// Format lays out what follows syslog's header.
	Format Format
	// Timeout bounds each attempt to connect or write. Zero means 5 seconds.
	Timeout time.Duration
}

// maxSyslogRecord keeps a message within the 8 KiB that daemons commonly accept.
const maxSyslogRecord = 7 << 10

// Syslog connects to a syslog daemon and returns a sink that sends it messages
// in the form of RFC 3164, one for each line of a record. Records are cut at
// 7 KiB. After a failed write the sink connects again and retries once. Logging
// waits for all that, so consider [Background].
func Syslog(cfg SyslogConfig) (Sink, error) {
	if cfg.Facility < 0 || cfg.Facility > 23 {
		return nil, fmt.Errorf("logmsg: syslog facility %d is not between 0 and 23", cfg.Facility)
	}
	remote := cfg.Network != "" && !strings.HasPrefix(cfg.Network, "unix")
	if remote && cfg.Address == "" {
		return nil, fmt.Errorf("logmsg: syslog over %s needs an address", cfg.Network)
	}
	cfg.Facility = cmp.Or(cfg.Facility, 1)
	cfg.Timeout = cmp.Or(max(cfg.Timeout, 0), 5*time.Second)
	cfg.Tag = syslogWord(cmp.Or(cfg.Tag, filepath.Base(os.Args[0])))
	s := &syslogSink{cfg: cfg}
	if remote {
		host, _ := os.Hostname() // a local daemon adds the host itself
		s.host = syslogWord(cmp.Or(host, "localhost")) + " "
	}
	if err := s.connect(); err != nil {
		return nil, fmt.Errorf("logmsg: connect to syslog: %w", err)
	}
	return s, nil
}

// syslogWord replaces whatever would end a field of the header.
func syslogWord(s string) string {
	return strings.Map(func(r rune) rune {
		if r <= ' ' || r > '~' || r == '[' || r == ':' {
			return '_'
		}
		return r
	}, s)
}

type syslogSink struct {
	baseSink
	cfg  SyslogConfig
	host string

	mu     sync.Mutex
	conn   net.Conn
	closed bool
}

func (s *syslogSink) connect() error {
	networks, addresses := []string{s.cfg.Network}, []string{s.cfg.Address}
	if s.cfg.Address == "" {
		addresses = []string{"/dev/log", "/var/run/syslog", "/var/run/log"}
	}
	if s.cfg.Network == "" {
		networks = []string{"unixgram", "unix"}
	}
	var errs []error
	for _, address := range addresses {
		for _, network := range networks {
			conn, err := net.DialTimeout(network, address, s.cfg.Timeout)
			if err == nil {
				s.conn = conn
				return nil
			}
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

func (s *syslogSink) put(e *entry) {
	e.line = s.cfg.Format.append(e.line[:0], e, min(e.shared.maxRecord, maxSyslogRecord))
	when := e.Time
	if when.IsZero() {
		when = time.Now()
	}
	header := fmt.Appendf(nil, "<%d>%s %s%s[%d]: ",
		s.cfg.Facility<<3|e.Priority.info().severity, when.Format(time.Stamp), s.host, s.cfg.Tag, e.PID)
	if err := s.write(header, e.line); err != nil {
		e.shared.fail(err)
	}
}

func (s *syslogSink) write(header, lines []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return ErrClosed
	}
	for line := range bytes.Lines(lines) {
		message := append(header, line...)
		if s.conn != nil && s.send(message) == nil {
			continue
		}
		if err := s.connect(); err != nil {
			return err
		}
		if err := s.send(message); err != nil {
			return err
		}
	}
	return nil
}

// send gives up the connection if it fails, since part of a message may be in it.
func (s *syslogSink) send(message []byte) error {
	err := s.conn.SetWriteDeadline(time.Now().Add(s.cfg.Timeout))
	if err == nil {
		_, err = s.conn.Write(message)
	}
	if err != nil {
		err = errors.Join(err, s.conn.Close())
		s.conn = nil
	}
	return err
}

func (s *syslogSink) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	conn := s.conn
	s.conn, s.closed = nil, true
	if conn == nil {
		return nil
	}
	return conn.Close()
}
