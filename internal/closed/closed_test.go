package closed_test

import (
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/closed"
	"github.com/goace/goace/internal/testutil/leakcheck"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func TestErrorMatchesOnlyItselfAndNetErrClosed(t *testing.T) {
	const text = "thing is closed"
	sentinel := closed.Error(text)
	assert.EqualError(t, sentinel, text)
	for _, err := range []error{sentinel, fmt.Errorf("wrapped: %w", sentinel)} {
		assert.ErrorIs(t, err, sentinel)
		assert.ErrorIs(t, err, net.ErrClosed)
		assert.NotErrorIs(t, err, closed.Error(text), "another sentinel with the same text")
		assert.NotErrorIs(t, err, io.EOF)
	}
	assert.NotErrorIs(t, net.ErrClosed, sentinel)
}
