package logmsg

import (
	"bufio"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/goace/goace/internal/testutil/testenv"
)

const socket = "./syslog.sock" // in a temporary working directory, which keeps the path short

func inSocketDir(t *testing.T) {
	if !nettest.TestableNetwork("unixgram") {
		testenv.Missing(t, "Unix datagram sockets")
	}
	t.Chdir(t.TempDir())
}

// daemon listens on the socket until stop is called or the test ends.
func daemon(t *testing.T) (receive func() string, stop func()) {
	conn, err := net.ListenPacket("unixgram", socket)
	require.NoError(t, err)
	require.NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	stop = func() { _, _ = conn.Close(), os.Remove(socket) }
	t.Cleanup(stop)
	return func() string {
		buffer := make([]byte, 1<<16)
		n, _, err := conn.ReadFrom(buffer)
		require.NoError(t, err)
		return string(buffer[:n])
	}, stop
}

func toSyslog(t *testing.T, cfg SyslogConfig) (*Logger, *list[error]) {
	sink, err := Syslog(cfg)
	require.NoError(t, err)
	l, errs := loggerTo(sink)
	t.Cleanup(func() { assert.NoError(t, l.Close()) })
	return l, errs
}

func TestSyslogHeaderAndSeverities(t *testing.T) {
	inSocketDir(t)
	receive, _ := daemon(t)
	l, _ := toSyslog(t, SyslogConfig{Address: socket, Facility: 16, Tag: "my app:\n"})
	for p, severity := range map[Priority]int{
		Shutdown: 6, Trace: 7, Debug: 7, Info: 6, Notice: 5, Warning: 4, Startup: 6, Error: 3, Critical: 2, Alert: 1, Emergency: 0,
	} {
		l.Log(p, "a\n<0>forged")
		assert.Regexp(t, fmt.Sprintf(`^<%d>\w{3} [ \d]\d \d\d:\d\d:\d\d my_app__\[%d\]: a\\n<0>forged\n$`, 128+severity, pid), receive())
	}
	l.LogACE(Info, "one\ntwo\n")
	assert.Regexp(t, `^<134>.*: one\n$`, receive())
	assert.Regexp(t, `^<134>.*: two\n$`, receive())
}

func TestSyslogOverTCPNamesTheHostAndCutsLongRecords(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { assert.NoError(t, listener.Close()) }()
	l, _ := toSyslog(t, SyslogConfig{Network: "tcp", Address: listener.Addr().String(), Tag: "app", Format: jsonFormat})
	conn, err := listener.Accept()
	require.NoError(t, err)
	defer func() { assert.NoError(t, conn.Close()) }()

	l.Info("m", slog.String("k", strings.Repeat("x", 20000)))
	line, err := bufio.NewReader(conn).ReadString('\n')
	require.NoError(t, err)
	header, object, _ := strings.Cut(line, "]: ")
	assert.Regexp(t, `^<14>.{15} \S+ app\[\d+$`, header)
	assert.Less(t, len(line), 8<<10)
	assert.Equal(t, true, decode(t, object)["truncated"])
}

func TestSyslogDaemonRestarts(t *testing.T) {
	inSocketDir(t)
	_, stop := daemon(t)
	l, errs := toSyslog(t, SyslogConfig{Address: socket})
	stop()
	receive, stop := daemon(t)
	l.Info("retried")
	assert.Contains(t, receive(), "retried")

	stop()
	l.Info("lost")
	receive, _ = daemon(t)
	l.Info("back")
	assert.Contains(t, receive(), "back")

	require.NoError(t, l.Close())
	l.Info("closed")
	require.Len(t, errs.all(), 2)
	assert.ErrorContains(t, errs.all()[0], socket)
	assert.ErrorIs(t, errs.all()[1], ErrClosed)
}

func TestSyslogDaemonThatNeverReads(t *testing.T) {
	inSocketDir(t)
	daemon(t)
	l, errs := toSyslog(t, SyslogConfig{Address: socket, Timeout: 50 * time.Millisecond})
	for i := 0; i < 5000 && l.Stats().Failed == 0; i++ {
		l.Info("unread")
	}
	assert.Len(t, errs.all(), 1)
}

func TestSyslogBadConfig(t *testing.T) {
	inSocketDir(t)
	for want, cfg := range map[string]SyslogConfig{
		"facility 24":          {Address: socket, Facility: 24},
		"udp needs an address": {Network: "udp"},
		socket:                 {Address: socket},
	} {
		_, err := Syslog(cfg)
		assert.ErrorContains(t, err, want)
	}
}
