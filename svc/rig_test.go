package svc_test

import (
	"math/rand/v2"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

func TestMain(m *testing.M) { leakcheck.Main(m) }

// brief is for a timeout that a test expects to expire, and never for one that must not.
const brief, never = 20 * time.Millisecond, time.Hour

// flood is more than the kernel holds for a peer of a rig that does not read.
var flood = func() []byte {
	p := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return p
}()

// A rig adds this suite's helpers to the shared one.
type rig struct{ enginetest.Rig }

type peer = enginetest.Peer

// newRig returns a rig with plain connections, for a test that has its own engine.
func newRig(t *testing.T, engine *svc.Engine) *rig { return &rig{enginetest.Rig{T: t, Engine: engine}} }

// eachPlain runs test on every back end. Like the other functions named each, it
// makes the test parallel, so one that counts allocations or goroutines cannot use it.
func eachPlain(t *testing.T, test func(r *rig)) {
	t.Helper()
	eachPlainWith(t, svc.Config{}, test)
}

func eachPlainWith(t *testing.T, cfg svc.Config, test func(r *rig)) {
	t.Helper()
	t.Parallel()
	enginetest.EachPlain(t, cfg, func(r enginetest.Rig) { test(&rig{r}) })
}

// eachTLS runs test on every back end, with TLS.
func eachTLS(t *testing.T, test func(r *rig)) {
	t.Helper()
	t.Parallel()
	enginetest.EachTLS(t, svc.Config{}, func(r enginetest.Rig) { test(&rig{r}) })
}

// each runs test on every back end, with and without TLS.
func each(t *testing.T, test func(r *rig)) {
	t.Helper()
	t.Parallel()
	enginetest.EachTransport(t, svc.Config{}, func(r enginetest.Rig) { test(&rig{r}) })
}

func smallSendBuffer(fd int) error {
	return testenv.SetOption(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, 64<<10)
}

// listen serves every connection with h. Their send buffers are small, so that flood fills one.
func (r *rig) listen(cfg acceptor.Config, h svc.Handler) inetaddr.Addr {
	r.Helper()
	cfg.Control = smallSendBuffer
	return r.Listen(func() svc.Handler { return h }, cfg).Addr()
}

// connect returns both ends of a connection that has opened.
func (r *rig) connect(cfg svc.ConnConfig, h *probe) (*svc.Conn, *peer) {
	r.Helper()
	p := r.Dial(r.listen(acceptor.Config{Conn: cfg}, r.watch(h)))
	return wait.For(r, h.opened), p
}

// adopt gives one end of a pair of blocking sockets to a service.
func (r *rig) adopt(cfg svc.ServiceConfig, h svc.Handler) (*svc.Conn, net.Conn) {
	r.Helper()
	fd, other := r.SocketPair()
	return r.Adopt(fd, h, cfg), other
}

// awaitRounds waits for several rounds of c's loop, so that it has done all that was
// due. Call it before asserting that something has not happened.
func (r *rig) awaitRounds(c *svc.Conn) {
	r.Helper()
	for range 5 {
		ran := make(chan struct{})
		require.NoError(r, c.Loop().Post(func() { close(ran) }))
		wait.For(r, ran)
	}
}

func (r *rig) send(c *svc.Conn, text string) {
	r.Helper()
	require.NoError(r, c.Send(msgblock.CopyString(text)))
}

// congest queues flood, and waits until the kernel has taken part of it.
func (r *rig) congest(c *svc.Conn) {
	r.Helper()
	require.NoError(r, c.Send(msgblock.Copy(flood)))
	r.awaitRounds(c)
}

// consume releases b and returns its text.
func consume(b *msgblock.Block) string {
	defer b.Release()
	return string(b.AppendTo(nil))
}
