package svctest_test

import (
	"log/slog"
	"testing"

	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/svctest"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// newEngine also makes the test parallel, so that a clock shared by engines would fail the suite.
func newEngine(t *testing.T) *svctest.Engine {
	t.Parallel()
	e := svctest.NewEngine(svc.Config{Logger: slog.New(slog.DiscardHandler)})
	t.Cleanup(e.Close)
	return e
}

// A recorder lists the callbacks of its connections. Without an input function, it echoes.
type recorder struct {
	svc.BaseHandler
	input  func(c *svc.Conn, text string) error
	events []string
}

func (r *recorder) note(event string) { r.events = append(r.events, event) }

func (r *recorder) HandleInput(c *svc.Conn, b *msgblock.Block) error {
	text := string(b.Bytes())
	b.Release()
	if r.note(text); r.input != nil {
		return r.input(c, text)
	}
	return write(c, text)
}

func (r *recorder) HandleEOF(c *svc.Conn) error {
	r.note("<eof>")
	return r.BaseHandler.HandleEOF(c)
}

func (r *recorder) HandleDrain(*svc.Conn) error {
	r.note("<drain>")
	return nil
}

func (r *recorder) HandleClose(*svc.Conn, error) { r.note("<close>") }

func write(c *svc.Conn, text string) error {
	_, err := c.Write([]byte(text))
	return err
}
