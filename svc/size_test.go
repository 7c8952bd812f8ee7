package svc

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
)

// The limits are size classes of the allocator.
func TestIdleConnectionStaysSmall(t *testing.T) {
	assert.LessOrEqual(t, int(reflect.TypeFor[ringConn]().Size()), 224)
	assert.LessOrEqual(t, int(reflect.TypeFor[reactorConn]().Size()), 240)
}
