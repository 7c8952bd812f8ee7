package logmsg

import (
	"bytes"
	"cmp"
	"fmt"
	"math/bits"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
	"unicode/utf8"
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
	// ConnectLater makes [Syslog] succeed even if the daemon cannot be reached. Each
	// record then tries to connect, and counts as failed if it cannot, as during any
	// outage. A malformed Network or Address is still an error.
	ConnectLater bool
}

// maxSyslogRecord keeps a message within the 8 KiB that daemons commonly accept.
const maxSyslogRecord = 7 << 10

// minSyslogMessage is the size below which a message that the socket refuses is not cut.
const minSyslogMessage = 512

// Syslog connects to a syslog daemon and returns a sink that sends it messages
// in the form of RFC 3164, one for each line of a record. Records are cut at
// 7 KiB, and a message is cut further if the socket refuses its size, as a local one
// on macOS does above 2 KiB. The sink connects again if the daemon has restarted, and
// retries a failed write once. Logging waits for all that, so consider [Background].
//
// Syslog has no acknowledgements, so at a restart a record can be lost unnoticed: over
// UDP, and over TCP if the daemon's close has not arrived or the sender runs on Windows.
func Syslog(cfg SyslogConfig) (Sink, error) {
	if cfg.Facility < 0 || cfg.Facility > 23 {
		return nil, fmt.Errorf("logmsg: syslog facility %d is not between 0 and 23", cfg.Facility)
	}
	remote := cfg.Network != "" && !strings.HasPrefix(cfg.Network, "unix")
	if scheme, _, isURL := strings.Cut(cfg.Address, "://"); isURL && !strings.Contains(scheme, "/") {
		return nil, fmt.Errorf("logmsg: syslog address %q is a URL: leave out the scheme %q, and name it in Network", cfg.Address, scheme)
	}
	if remote && cfg.Address == "" {
		return nil, fmt.Errorf("logmsg: syslog over %s needs an address", cfg.Network)
	}
	cfg.Facility = cmp.Or(cfg.Facility, 1)
	cfg.Timeout = cmp.Or(max(cfg.Timeout, 0), 5*time.Second)
	cfg.Tag = syslogWord(cmp.Or(cfg.Tag, filepath.Base(os.Args[0])))
	s := &syslogSink{cfg: cfg, conn: syslogConn{network: cfg.Network, address: cfg.Address, timeout: cfg.Timeout}}
	if remote {
		host, _ := os.Hostname() // a local daemon adds the host itself
		s.host = syslogWord(cmp.Or(host, "localhost")) + " "
	}
	if err := s.conn.connect(); err != nil && (!cfg.ConnectLater || s.conn.isMisconfigured(err)) {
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
	conn   syslogConn
	closed bool
}

func (s *syslogSink) put(e *entry) {
	e.line = s.cfg.Format.append(e.line[:0], e, min(e.shared.maxRecord, maxSyslogRecord))
	when := e.Time
	if when.IsZero() {
		when = time.Now()
	}
	header := fmt.Appendf(nil, "<%d>%s %s%s[%d]: ",
		s.cfg.Facility<<3|e.Priority.info().severity, when.Format(time.Stamp), s.host, s.cfg.Tag, e.PID)
	if err := s.write(header, e); err != nil {
		e.shared.fail(err)
	}
}

func (s *syslogSink) write(header []byte, e *entry) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return ErrClosed
	}
	for line := range bytes.Lines(e.line) {
		err := s.conn.send(append(header, line...))
		// The socket does not say what it would take, so try the powers of two below.
		size := 1 << (bits.Len(uint(len(header)+len(line)-1)) - 1)
		for ; isTooLarge(err) && size >= minSyslogMessage; size /= 2 {
			err = s.conn.send(append(header, s.cut(e, line, size-len(header))...))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// cut returns a line of e that is marked as truncated, and at most size bytes long if possible.
func (s *syslogSink) cut(e *entry, line []byte, size int) []byte {
	if s.cfg.Format.Style == JSON { // it is formatted again, so that it stays valid
		for limit := min(size, e.shared.maxRecord); len(line) > size && limit > 0; {
			line = s.cfg.Format.append(nil, e, limit)
			limit -= max(len(line)-size, 64)
		}
		return line
	}
	const end = truncationMark + "\n"
	n := max(size-len(end), 0)
	for n > 0 && !utf8.RuneStart(line[n]) {
		n--
	}
	return append(line[:n:n], end...)
}

func (s *syslogSink) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	return s.conn.close()
}
