//go:build !linux && !darwin && !freebsd && !windows

package dgram_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/dgram"
	"github.com/goace/goace/inetaddr"
)

func TestOpeningIsUnsupported(t *testing.T) {
	_, err := dgram.Listen(inetaddr.MustParse("127.0.0.1:0"), dgram.Config{})
	assert.ErrorIs(t, err, errors.ErrUnsupported)
}
