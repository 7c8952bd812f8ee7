package panics_test

import (
	"io"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/panics"
	"github.com/goace/goace/internal/testutil/leakcheck"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

func explode(value any) (err *panics.Error) {
	defer func() { err = panics.New(recover()) }()
	panic(value)
}

func TestErrorKeepsTheValueAndThePanickingFrame(t *testing.T) {
	err := explode(io.EOF)
	assert.EqualError(t, err, "panic: EOF")
	assert.ErrorIs(t, err, io.EOF)
	assert.Contains(t, string(err.Stack), "explode")
	assert.NoError(t, explode("text").Unwrap())
}

func TestReportWithoutALoggerIsNotSilent(t *testing.T) {
	var logged strings.Builder
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&logged, nil)))
	assert.Equal(t, "boom", panics.Report(nil, "boom", "peer", 7).Value)
	assert.Contains(t, logged.String(), "peer=7 panic=boom stack=")
}

func TestReportLeavesTheCallersSliceAlone(t *testing.T) {
	attrs := make([]any, 8)
	_ = panics.Report(slog.New(slog.DiscardHandler), "boom", attrs[:0]...)
	assert.Equal(t, make([]any, 8), attrs)
}
