package connector_test

import (
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/connector"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestDialErrorsMatchPackageNet(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		nobody, full := refusedAddr(t), fullListener(t, engine, "127.0.0.1:0").Addr().String()
		taken := inetaddr.MustParse(silentListener(t).Addr().String())
		broken := offlineResolver(func() error { return errors.New("unplugged") })
		silent := silentResolver(t)
		const brief = 10 * time.Millisecond
		for name, c := range map[string]struct {
			network, address string
			cfg              connector.Config
		}{
			"refused":        {"tcp", nobody, connector.Config{}},
			"refused tcp4":   {"tcp4", nobody, connector.Config{Local: enginetest.Loopback}},
			"port in use":    {"tcp", nobody, connector.Config{Local: taken}},
			"timeout":        {"tcp", full, connector.Config{Timeout: brief}},
			"other family":   {"tcp6", nobody, connector.Config{}},
			"other network":  {"sctp", nobody, connector.Config{}},
			"bare service":   {"tcp", "redis", connector.Config{}},
			"no port":        {"tcp", "127.0.0.1", connector.Config{}},
			"no brackets":    {"tcp", "::1:80", connector.Config{}},
			"large port":     {"tcp", "127.0.0.1:65536", connector.Config{}},
			"UDP service":    {"tcp", "127.0.0.1:tftp", connector.Config{}},
			"URL":            {"tcp", "tcp://127.0.0.1:80", connector.Config{}},
			"invalid name":   {"tcp", "a..b:1", connector.Config{}},
			"failed lookup":  {"tcp", "server.test:1", connector.Config{}},
			"silent lookup":  {"tcp", "server.test:1", connector.Config{Resolver: silent, Timeout: brief}},
			"no file":        {"unix", "/nowhere/at/all", connector.Config{}},
			"long path":      {"unix", strings.Repeat("/x", 60), connector.Config{}},
			"long abstract":  {"unix", "@" + strings.Repeat("x", 108), connector.Config{}},
			"URL for a path": {"unix", "unix:///nowhere", connector.Config{}},
		} {
			t.Run(name, func(t *testing.T) {
				dialer := net.Dialer{Timeout: c.cfg.Timeout, Resolver: broken}
				if c.cfg.Resolver != nil {
					dialer.Resolver = silent
				}
				if c.cfg.Resolver = dialer.Resolver; c.cfg.Local != (inetaddr.Addr{}) {
					dialer.LocalAddr = c.cfg.Local.TCPAddr()
				}
				_, theirs := dialer.DialContext(wait.Context(t), c.network, c.address)
				_, ours := dial(t, engine, c.cfg, c.network, c.address)
				neterr.AssertLike(t, theirs, ours)
				assert.Equal(t, os.IsTimeout(theirs), os.IsTimeout(ours))
				_, ours = newConnector(t, engine, c.cfg).DialContext(wait.Context(t), c.network, c.address)
				neterr.AssertLike(t, theirs, ours)
				assert.IsType(t, theirs, ours)
			})
		}
	})
}
