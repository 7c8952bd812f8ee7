//go:build linux

package acceptor_test

import (
	"crypto/rand"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/connector"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/neterr"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/svc"
)

func TestListenErrorsMatchPackageNet(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	taken := listen(t, engine, enginetest.Loopback, acceptor.Config{}).Addr()
	_, theirs := net.Listen("tcp", taken.String())
	neterr.AssertLike(t, theirs, listenError(engine, taken, acceptor.Config{}))

	path := socketPath(t)
	listen(t, engine, path, acceptor.Config{})
	long := acceptor.Unix(strings.Repeat("x", 108))
	for _, name := range []acceptor.Unix{path, path + "/s", "/nowhere/s", "/" + long, "@" + long, "unix:///nowhere"} {
		_, theirs := net.Listen("unix", string(name))
		neterr.AssertLike(t, theirs, listenError(engine, name, acceptor.Config{}))
	}
}

func TestURLIsAPathOnlyIfItsDirectoryExists(t *testing.T) {
	engine := enginetest.Start(t, svc.Config{})
	t.Chdir(t.TempDir())
	const name = acceptor.Unix("unix://s")
	assert.ErrorContains(t, listenError(engine, name, acceptor.Config{}), `"unix:" is the scheme of a URL`)
	require.NoError(t, os.Mkdir("unix:", 0o700))
	listen(t, engine, name, acceptor.Config{})
	requireUnixEcho(t, name)
}

func TestAbstractNameMayHaveAnyBytes(t *testing.T) {
	enginetest.Each(t, func(t *testing.T, engine *svc.Engine) {
		dialer, err := connector.New(engine, connector.Config{})
		require.NoError(t, err)
		for _, first := range []string{"@", "\x00"} {
			for _, end := range []string{"", "\x00", "\x00\xff/", "://", strings.Repeat("\x00", 87)} {
				name := first + rand.Text()[:20] + end
				l, err := acceptor.ListenNet(engine, acceptor.Unix(name), acceptor.Config{})
				require.NoError(t, err)
				assert.Equal(t, "@"+name[1:], l.Addr().String())
				theirs, err := net.Dial("unix", name)
				require.NoError(t, err)
				ours, err := dialer.DialContext(wait.Context(t), "unix", l.Addr().String())
				require.NoError(t, err)
				assert.Equal(t, l.Addr().String(), ours.RemoteAddr().String())
				_, _, _ = theirs.Close(), ours.Close(), l.Close()
			}
		}
	})
}
