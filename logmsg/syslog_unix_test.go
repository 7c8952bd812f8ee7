//go:build unix

package logmsg

import (
	"fmt"
	"net"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/logmsg/internal/sysio"
)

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

func TestSyslogKeepsTheFirstRecordAfterAStreamDaemonRestarts(t *testing.T) {
	inSocketDir(t)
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

func TestSyslogConnectLaterToADatagramSocket(t *testing.T) {
	inSocketDir(t)
	l, _ := toSyslog(t, SyslogConfig{Address: socket, ConnectLater: true})
	receive, _ := daemon(t)
	l.Info("up")
	assert.Contains(t, receive(), "up")
}
