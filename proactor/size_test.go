package proactor

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestIdleConnectionStaysSmall(t *testing.T) {
	assert.LessOrEqual(t, int(reflect.TypeFor[op]().Size()), 104)
	assert.LessOrEqual(t, int(reflect.TypeFor[Handle]().Size()), 56)
}
