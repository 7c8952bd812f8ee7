//go:build !windows

package netns_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/testutil/netns"
)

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
