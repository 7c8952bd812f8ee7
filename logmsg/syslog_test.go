package logmsg

import (
	"bufio"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
)

const socket = "./syslog.sock" // in a temporary working directory, which keeps the path short

func toSyslog(t *testing.T, cfg SyslogConfig) (*Logger, *list[error]) {
	sink, err := Syslog(cfg)
	require.NoError(t, err)
	l, errs := loggerTo(sink)
	t.Cleanup(func() { assert.NoError(t, l.Close()) })
	return l, errs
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

func TestSyslogBadConfig(t *testing.T) {
	t.Chdir(t.TempDir())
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

func TestSyslogConnectLater(t *testing.T) {
	t.Chdir(t.TempDir())
	for network, address := range streamAddresses {
		t.Run(network, func(t *testing.T) {
			if network == "unix" {
				testenv.SkipOnWine(t, "it has no AF_UNIX")
			}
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
		})
	}
}

func TestSyslogConnectLaterStillRefusesABadAddress(t *testing.T) {
	for want, cfg := range map[string]SyslogConfig{
		"unknown network":  {Network: "tpc", Address: "127.0.0.1:514"},
		"missing port":     {Network: "tcp", Address: "127.0.0.1"},
		"invalid port":     {Network: "udp", Address: "127.0.0.1:99999"},
		"invalid argument": {Address: strings.Repeat("x", 200)},
	} {
		t.Run(want, func(t *testing.T) {
			if cfg.Network == "" {
				testenv.SkipOnWine(t, "it has no AF_UNIX")
			}
			cfg.ConnectLater = true
			_, err := Syslog(cfg)
			assert.ErrorContains(t, err, want)
		})
	}
}
