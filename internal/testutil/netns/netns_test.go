package netns_test

import (
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/netns"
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

func TestSubtestWithPatternCharactersSeesOnlyLoopback(t *testing.T) {
	t.Run("[::1]:0 (a+b)", func(t *testing.T) {
		netns.Run(t, func(t *testing.T) {
			assert.ElementsMatch(t, []string{"127.0.0.1/8", "::1/128"}, addresses(t))
		})
	})
}

func TestVethHasOnlyTheAddressesGiven(t *testing.T) {
	netns.Run(t, func(t *testing.T) {
		netns.Veth(t, netns.End{Name: "a0", Addrs: []string{"192.0.2.1/24"}}, netns.End{Name: "a1", Addrs: []string{"fe80::2/64"}})
		assert.ElementsMatch(t, []string{"127.0.0.1/8", "::1/128", "192.0.2.1/24", "fe80::2/64"}, addresses(t))
	})
}

// fatalPanics turns Fatal into a panic that a test can expect.
type fatalPanics struct{ testing.TB }

func (fatalPanics) Fatal(args ...any) { panic(args[0]) }

func TestCommandsAreRefusedOutsideTheNamespace(t *testing.T) {
	assert.PanicsWithValue(t, "netns: refusing to change the network outside Run", func() { netns.IP(fatalPanics{t}) })
}
