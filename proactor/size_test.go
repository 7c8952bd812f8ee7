package proactor

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestIdleConnectionStaysSmall(t *testing.T) {
	assert.LessOrEqual(t, int(reflect.TypeFor[op]().Size()), 96)
	assert.LessOrEqual(t, int(reflect.TypeFor[Handle]().Size()), 48)
}
