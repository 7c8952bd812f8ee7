//go:build unix

package logmsg

import (
	"log/slog"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// limitedConn refuses a datagram that is longer than limit.
type limitedConn struct {
	net.Conn
	limit int
	errno syscall.Errno
}

func (c limitedConn) Write(p []byte) (int, error) {
	if len(p) > c.limit {
		return 0, &net.OpError{Op: "write", Err: os.NewSyscallError("write", c.errno)}
	}
	return c.Conn.Write(p)
}

func toLimitedSyslog(t *testing.T, format Format, limit int, errno syscall.Errno) (l *Logger, errs *list[error], receive func() string) {
	inSocketDir(t)
	receive, _ = daemon(t)
	sink, err := Syslog(SyslogConfig{Address: socket, Format: format})
	require.NoError(t, err)
	conn := &sink.(*syslogSink).conn
	conn.conn = limitedConn{conn.conn, limit, errno}
	l, errs = loggerTo(sink)
	t.Cleanup(func() { assert.NoError(t, l.Close()) })
	return l, errs, receive
}

func TestSyslogCutsAMessageThatTheSocketRefuses(t *testing.T) {
	const limit = 2 << 10
	for name, errno := range map[string]syscall.Errno{"EMSGSIZE": syscall.EMSGSIZE, "ENOBUFS": syscall.ENOBUFS} {
		t.Run(name+"/text", func(t *testing.T) {
			l, _, receive := toLimitedSyslog(t, Format{}, limit, errno)
			l.LogACE(Info, "first\n%s\nlast\n", strings.Repeat("€", 2000))
			assert.Regexp(t, `: first\n$`, receive())
			message := receive()
			assert.Regexp(t, `: €+\.\.\.\[truncated\]\n$`, message)
			assert.True(t, utf8.ValidString(message))
			assert.Greater(t, len(message), limit-utf8.UTFMax)
			assert.Regexp(t, `: last\n$`, receive())
		})
		t.Run(name+"/JSON", func(t *testing.T) {
			l, _, receive := toLimitedSyslog(t, jsonFormat, limit, errno)
			l.Info("m", slog.String("k", strings.Repeat("x", 6000)))
			_, object, _ := strings.Cut(receive(), "]: ")
			assert.Equal(t, true, decode(t, object)["truncated"])
			assert.Greater(t, len(object), limit/2)
		})
	}
}

func TestSyslogReportsAMessageThatIsRefusedAtEverySize(t *testing.T) {
	l, errs, _ := toLimitedSyslog(t, Format{}, 0, syscall.ENOBUFS)
	l.Info(strings.Repeat("x", 6000))
	require.Len(t, errs.all(), 1)
	assert.ErrorIs(t, errs.all()[0], syscall.ENOBUFS)
}
