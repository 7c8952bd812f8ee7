package logmsg

import (
	"bufio"
	"fmt"
	"log/slog"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/logmsg/internal/sysio"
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
		`the scheme "udp"`:     {Network: "udp", Address: "udp://127.0.0.1:514"},
		"udp needs an address": {Network: "udp"},
		socket:                 {Address: socket},
	} {
		_, err := Syslog(cfg)
		assert.ErrorContains(t, err, want)
	}
}

// acceptRecord accepts a connection and checks its first message.
func acceptRecord(t *testing.T, listener net.Listener, want string) net.Conn {
	t.Helper()
	giveUp := time.AfterFunc(wait.Limit, func() { _ = listener.Close() })
	defer giveUp.Stop()
	conn, err := listener.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(wait.Limit)))
	line, err := bufio.NewReader(conn).ReadString('\n')
	require.NoError(t, err)
	assert.Regexp(t, `^<14>.*: `+want+`\n$`, line)
	return conn
}

func listen(t *testing.T, network, address string) net.Listener {
	listener, err := net.Listen(network, address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

var streamAddresses = map[string]string{"tcp": "127.0.0.1:0", "unix": socket}

func TestSyslogKeepsTheFirstRecordAfterAStreamDaemonRestarts(t *testing.T) {
	inSocketDir(t)
	if runtime.GOOS == "windows" {
		testenv.Missing(t, "a read that does not wait")
	}
	for network, address := range streamAddresses {
		listener := listen(t, network, address)
		l, errs := toSyslog(t, SyslogConfig{Network: network, Address: listener.Addr().String()})
		for _, end := range []string{"close", "reset", "farewell", "close"} {
			l.Info(end)
			conn := acceptRecord(t, listener, end)
			if tcp, ok := conn.(*net.TCPConn); ok && end == "reset" {
				require.NoError(t, tcp.SetLinger(0))
			} else if end == "farewell" {
				_, err := conn.Write(make([]byte, 5000))
				require.NoError(t, err)
			}
			require.NoError(t, conn.Close())
			if tcp, ok := l.shared.sinks[0].(*syslogSink).conn.conn.(*net.TCPConn); ok {
				wait.Until(t, func() bool { return sysio.PeerClosed(tcp) })
			}
		}
		assert.Empty(t, errs.all(), network)
	}
}

func TestSyslogKeepsItsConnectionToADaemonThatTalks(t *testing.T) {
	listener := listen(t, "tcp", "127.0.0.1:0")
	l, _ := toSyslog(t, SyslogConfig{Network: "tcp", Address: listener.Addr().String()})
	l.Info("first")
	conn := acceptRecord(t, listener, "first")
	_, err := conn.Write([]byte("ok\n"))
	require.NoError(t, err)
	l.Info("second")
	line, err := bufio.NewReader(conn).ReadString('\n')
	require.NoError(t, err)
	assert.Contains(t, line, "second")
}

func TestSyslogFollowsASocketThatWasReplacedWhileOpen(t *testing.T) {
	inSocketDir(t)
	receive, _ := daemon(t)
	l, errs := toSyslog(t, SyslogConfig{Address: socket})
	require.NoError(t, os.Remove(socket))
	l.Info("old")
	assert.Contains(t, receive(), "old")

	receive, _ = daemon(t)
	l.Info("datagram")
	assert.Contains(t, receive(), "datagram")
	for range 2 {
		require.NoError(t, os.Remove(socket))
		listener := listen(t, "unix", socket)
		l.Info("stream")
		acceptRecord(t, listener, "stream")
	}
	assert.Empty(t, errs.all())
}

func TestSyslogConnectLater(t *testing.T) {
	inSocketDir(t)
	for network, address := range streamAddresses {
		listener := listen(t, network, address)
		require.NoError(t, listener.Close())
		cfg := SyslogConfig{Network: network, Address: listener.Addr().String()}
		_, err := Syslog(cfg)
		require.Error(t, err)

		cfg.ConnectLater = true
		l, _ := toSyslog(t, cfg)
		l.Info("down")
		listener = listen(t, network, cfg.Address)
		l.Info("up")
		acceptRecord(t, listener, "up")
		assert.Equal(t, Stats{Failed: 1}, l.Stats())
		require.NoError(t, listener.Close())
	}
	l, _ := toSyslog(t, SyslogConfig{Address: socket, ConnectLater: true})
	receive, _ := daemon(t)
	l.Info("up")
	assert.Contains(t, receive(), "up")
}

func TestSyslogConnectLaterStillRefusesABadAddress(t *testing.T) {
	for want, cfg := range map[string]SyslogConfig{
		"unknown network":  {Network: "tpc", Address: "127.0.0.1:514"},
		"missing port":     {Network: "tcp", Address: "127.0.0.1"},
		"invalid port":     {Network: "udp", Address: "127.0.0.1:99999"},
		"invalid argument": {Address: strings.Repeat("x", 200)},
	} {
		cfg.ConnectLater = true
		_, err := Syslog(cfg)
		assert.ErrorContains(t, err, want)
	}
}
