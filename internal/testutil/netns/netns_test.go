package netns_test

import (
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func addresses(t *testing.T) (texts []string) {
	addrs, err := net.InterfaceAddrs()
	require.NoError(t, err)
	for _, addr := range addrs {
		texts = append(texts, addr.String())
	}
	return texts
}

// fatalPanics turns Fatal into a panic that a test can expect.
type fatalPanics struct{ testing.TB }

func (fatalPanics) Fatal(args ...any) { panic(args[0]) }

func TestCommandsAreRefusedOutsideTheNamespace(t *testing.T) {
	assert.PanicsWithValue(t, "netns: refusing to change the network outside Run", func() { netns.IP(fatalPanics{t}) })
}

func TestLANHasOnlyItsAddresses(t *testing.T) {
	testenv.SkipIfShort(t, "setting up the interfaces starts several processes")
	netns.RunOnLAN(t, func(t *testing.T) {
		assert.ElementsMatch(t, []string{
			"127.0.0.1/8", "::1/128",
			"192.0.2.1/24", "2001:db8:a::1/64", "fe80::a0/64", "192.0.2.2/24", "2001:db8:a::2/64", "fe80::a1/64",
			"198.51.100.1/24", "2001:db8:b::1/64", "fe80::b0/64", "198.51.100.2/24", "2001:db8:b::2/64", "fe80::b1/64",
		}, addresses(t))
	})
}
