package websocket

import (
	"testing"

	"github.com/goace/goace/internal/testutil/leakcheck"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }
