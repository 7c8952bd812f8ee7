package faults

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// A route is the part of the API through which a rig's hooks get their input and
// send their output. One test can so cover each data path of the engine.
type route string

const (
	// viaBlocks uses HandleInput and Conn.Send.
	viaBlocks route = "blocks"
	// viaWriter uses HandleMessage, and answers through its Writer.
	viaWriter route = "borrowed"
	// viaGroup uses HandleMessage, and publishes to a group whose only member is the connection.
	viaGroup route = "group"
	// viaFile is viaBlocks, but sends from a file whatever is long enough for sendfile(2).
	viaFile route = "file"
)

// sendfileSize is the least that Conn.SendFile gives to sendfile(2).
const sendfileSize = 64 * kib

type routes []route

var (
	allRoutes = routes{viaBlocks, viaWriter, viaGroup, viaFile}
	// inputRoutes differ in how a handler is given input.
	inputRoutes = routes{viaBlocks, viaWriter}
	// messageRoutes differ in how a handler answers with a short message or a frame.
	messageRoutes = routes{viaBlocks, viaWriter, viaGroup}
	// outputRoutes differ in how bytes are sent from outside HandleMessage.
	outputRoutes = routes{viaBlocks, viaGroup, viaFile}
)

// eachBackend runs test on every route and back end, with plain connections.
func (rs routes) eachBackend(t *testing.T, cfg svc.Config, test func(r rig)) {
	for _, route := range rs {
		t.Run(string(route), func(t *testing.T) { eachBackend(t, cfg, func(r rig) { test(r.via(route)) }) })
	}
}

// eachTransport runs test on every route and back end, with and without TLS.
func (rs routes) eachTransport(t *testing.T, cfg svc.Config, test func(r rig)) {
	for _, route := range rs {
		t.Run(string(route), func(t *testing.T) { eachTransport(t, cfg, func(r rig) { test(r.via(route)) }) })
	}
}

// run is rig.run on every route.
func (rs routes) run(r rig, name string, test func(r rig)) {
	for _, route := range rs {
		r.run(name+", "+string(route), func(r rig) { test(r.via(route)) })
	}
}

// A router sends by one route. Any goroutine may use it.
type router struct {
	route    route
	groups   sync.Map // the *svc.Group of each *svc.Conn that is open
	file     *os.File // only grows, since the kernel may still refer to what was sent
	fileSize atomic.Int64
}

// via returns a rig like r that uses route.
func (r rig) via(route route) rig {
	if r.router = (&router{route: route}); route == viaFile {
		r.router.file = tempFile(r)
	}
	return r
}

func tempFile(t testing.TB) *os.File {
	f, err := os.Create(filepath.Join(t.TempDir(), "file"))
	require.NoError(t, err)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

// A sendFunc sends a chain to one connection, and consumes it.
type sendFunc func(*msgblock.Block) error

// send stands in for Conn.Send outside HandleMessage.
func (ro *router) send(c *svc.Conn, b *msgblock.Block) error {
	switch {
	case ro.route == viaGroup:
		return ro.publish(nil, c, b)
	case ro.route == viaFile && b.TotalLen() >= sendfileSize:
		defer b.Release()
		size := int64(b.TotalLen())
		offset := ro.fileSize.Add(size) - size
		if _, err := ro.file.WriteAt(flatten(b, nil), offset); err != nil {
			return err
		}
		return c.SendFile(ro.file, offset, size, nil)
	}
	return c.Send(b)
}

// answer stands in for Conn.Send inside HandleMessage.
func (ro *router) answer(w *svc.Writer, b *msgblock.Block) error {
	if ro.route == viaGroup {
		return ro.publish(w.Conn(), w.Conn(), b)
	}
	defer b.Release()
	return w.Send(flatten(b, w.AvailableBuffer))
}

func (ro *router) publish(from, to *svc.Conn, b *msgblock.Block) error {
	defer b.Release()
	stored, ok := ro.groups.Load(to)
	if !ok {
		stored, _ = ro.groups.LoadOrStore(to, svc.NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow}))
	}
	group := stored.(*svc.Group)
	if err := group.Join(to); err != nil { // fails as Send would, once the connection is closing
		ro.groups.Delete(to)
		return err
	}
	return group.Publish(from, flatten(b, nil))
}

// flatten returns the bytes of b. Only a chain is copied, to buffer() if that is not nil.
func flatten(b *msgblock.Block, buffer func() []byte) []byte {
	switch {
	case b.Next() == nil:
		return b.Bytes()
	case buffer == nil:
		return b.AppendTo(nil)
	}
	return b.AppendTo(buffer())
}

// handler returns one that serves h by the route, if h is made of hooks.
func (ro *router) handler(h svc.Handler) svc.Handler {
	made, ok := h.(hooks)
	switch {
	case !ok:
		return h
	case ro.route == viaWriter || ro.route == viaGroup:
		return routedMessages{routed{made, ro}}
	}
	return routed{made, ro}
}

// routed serves hooks through HandleInput.
type routed struct {
	hooks
	router *router
}

func (h routed) HandleInput(c *svc.Conn, b *msgblock.Block) error {
	if h.answer == nil {
		return h.hooks.HandleInput(c, b)
	}
	return h.answer(c, b, func(b *msgblock.Block) error { return h.router.send(c, b) })
}

func (h routed) HandleClose(c *svc.Conn, cause error) {
	h.router.groups.Delete(c)
	h.hooks.HandleClose(c, cause)
}

// A routedMessages serves hooks through HandleMessage.
type routedMessages struct{ routed }

var _ svc.MessageHandler = routedMessages{}

func (routedMessages) HandleInput(_ *svc.Conn, b *msgblock.Block) error {
	b.Release()
	return errors.New("a MessageHandler was given HandleInput")
}

func (h routedMessages) HandleMessage(w *svc.Writer, msg []byte) error {
	defer clear(msg) // a handler may change it, so the engine must not need it afterwards
	if h.answer == nil {
		return h.hooks.HandleInput(w.Conn(), msgblock.Copy(msg))
	}
	return h.answer(w.Conn(), msgblock.Wrap(msg), func(b *msgblock.Block) error { return h.router.answer(w, b) })
}
