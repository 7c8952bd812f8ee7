package faults

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// An actor is one end of a connection. It acts at random, and keeps account of
// what the engine promised and told it.
type actor struct {
	svc.BaseHandler
	rig           rig
	lossless      bool
	file          *os.File   // from sequenceFile
	group         *svc.Group // has only this connection
	input, output *sequence
	conn          atomic.Pointer[svc.Conn]
	closes        atomic.Int32
	inCallback    atomic.Bool

	mu       sync.Mutex // keeps the order of sends that of the sequence
	random   *rand.Rand
	accepted int64
	doubtful int64 // the last of those bytes, if they were published as the connection closed
	promised int   // completions
	history  []string

	gaveUp atomic.Bool // it chose to stop reading

	// The loop's own.
	reactions     *rand.Rand
	reactionsLeft int
	completed     int
	confirmed     int64 // the output that completions say reached the kernel
	sawEOF        bool
	cause         error
}

func newActor(r rig, seeds *rand.Rand, lossless bool, file *os.File, outputKey, inputKey int) *actor {
	a := &actor{rig: r, lossless: lossless, file: file, input: newSequence(inputKey), output: newSequence(outputKey)}
	a.random = rand.New(rand.NewPCG(seeds.Uint64(), 0))
	a.reactions, a.reactionsLeft = rand.New(rand.NewPCG(seeds.Uint64(), 0)), oneOf(seeds, 0, 10, 40)
	a.group = svc.NewGroup(svc.GroupConfig{Policy: svc.PauseForSlow})
	r.Cleanup(func() {
		if c := a.conn.Load(); c != nil && r.Failed() {
			a.mu.Lock()
			defer a.mu.Unlock()
			r.Logf("end %d: accepted %d, queued %d, received %d, closed %v; %s", outputKey,
				a.accepted, c.Queued(), a.input.count.Load(), a.isClosed(), strings.Join(a.history, ", "))
		}
	})
	return a
}

func (a *actor) isClosed() bool { return a.closes.Load() > 0 }

// enter checks what holds for every callback.
func (a *actor) enter() (leave func()) {
	assert.False(a.rig, a.inCallback.Swap(true), "callbacks overlap")
	assert.False(a.rig, a.isClosed(), "a callback followed HandleClose")
	return func() { a.inCallback.Store(false) }
}

func (a *actor) HandleOpen(c *svc.Conn) error {
	defer a.enter()()
	assert.Nil(a.rig, a.conn.Swap(c), "opened twice")
	return nil
}

func (a *actor) HandleInput(c *svc.Conn, b *msgblock.Block) error {
	defer a.enter()()
	assert.False(a.rig, a.sawEOF, "input followed end of file")
	err := a.input.consume(c, b)
	assert.NoError(a.rig, err)
	a.react(nil)
	return err
}

// A borrowingActor gets its input through HandleMessage.
type borrowingActor struct{ *actor }

// handler returns a, which borrows its input half of the time.
func (a *actor) handler(random *rand.Rand) svc.Handler {
	return oneOf[svc.Handler](random, a, borrowingActor{a})
}

func (a borrowingActor) HandleMessage(w *svc.Writer, msg []byte) error {
	defer a.enter()()
	assert.False(a.rig, a.sawEOF, "input followed end of file")
	_, err := a.input.Write(msg)
	assert.NoError(a.rig, err)
	clear(msg)
	a.react(w)
	return err
}

// react acts a few times in an input callback. The script's goroutine may act in between.
func (a *actor) react(w *svc.Writer) {
	for range min(a.reactions.IntN(8), a.reactionsLeft) {
		a.reactionsLeft--
		a.act(a.reactions, true, w)
	}
}

func (a *actor) HandleEOF(*svc.Conn) error {
	defer a.enter()()
	assert.False(a.rig, a.sawEOF, "a second end of file")
	a.sawEOF = true
	return nil
}

func (a *actor) HandleDrain(*svc.Conn) error {
	a.enter()()
	return nil
}

func (a *actor) HandleShutdown(*svc.Conn) error {
	defer a.enter()()
	a.gaveUp.Store(true)
	return io.EOF
}

func (a *actor) HandleClose(_ *svc.Conn, cause error) {
	defer a.enter()()
	a.cause = cause
	a.closes.Add(1)
}

// perform runs a script, some of it on the loop, and then ends the output.
func (a *actor) perform() {
	c := a.conn.Load()
	script := rand.New(rand.NewPCG(a.random.Uint64(), 0))
	pauses := 0
	for range script.IntN(40) {
		step := rand.New(rand.NewPCG(script.Uint64(), 0))
		switch roll := script.IntN(20); {
		case roll < 2:
			c.Pause()
			pauses++
		case roll < 5 && pauses > 0:
			c.Resume()
			pauses--
		case roll < 7:
			time.Sleep(time.Duration(script.IntN(300)) * time.Microsecond)
		case roll < 12:
			_ = c.Post(func() error { defer a.enter()(); a.act(step, true, nil); return nil }) // fails once closing
		default:
			a.act(step, false, nil)
		}
	}
	for range pauses {
		c.Resume()
	}
	_ = c.Post(c.CloseWrite)
}

// act takes one step. w is nil outside HandleMessage.
func (a *actor) act(random *rand.Rand, onLoop bool, w *svc.Writer) {
	a.mu.Lock()
	defer a.mu.Unlock()
	c, engine := a.conn.Load(), a.rig.Engine
	do := func(name string, f func()) {
		a.history = append(a.history, name)
		f()
	}
	switch roll := random.IntN(240); {
	case roll < 4:
		do("CloseWrite", func() { _ = c.CloseWrite() })
	case roll < 14:
		do("Flush", c.Flush)
	case a.lossless || roll >= 26:
		a.send(random, onLoop, w)
	case roll < 21:
		do("Close", func() { a.gaveUp.Store(true); _ = c.Close() })
	case roll < 24:
		do("Abort", c.Abort)
	case roll < 25:
		do("Engine.Drain", engine.Drain)
	default:
		do("Engine.Close", func() { _ = engine.Close() })
	}
}

func (a *actor) send(random *rand.Rand, onLoop bool, w *svc.Writer) {
	c, size := a.conn.Load(), random.IntN(oneOf(random, 4, 100, 100, 5*kib, 5*kib, 70*kib, 300*kib))
	end := a.accepted + int64(size)
	done := func(err error) {
		defer a.enter()()
		if a.completed++; err == nil {
			assert.GreaterOrEqual(a.rig, end, a.confirmed, "completions out of order")
			a.confirmed = end
		}
	}
	chain := func() *msgblock.Block {
		a.output.count.Store(a.accepted) // a refused send leaves no gap
		cut := oneOf(random, size, random.IntN(size+1))
		b := a.output.block(cut)
		if cut < size {
			b.SetNext(a.output.block(size - cut))
		}
		return b
	}
	appendTo := func(p []byte) []byte {
		b := chain()
		defer b.Release()
		return b.AppendTo(p)
	}

	var err error
	method := oneOf(random, "Send", "Send", "Send", "SendNotify", "SendNotify", "SendWait",
		"SendFile", "SendFile from disk", "Publish", "Publish", "Publish")
	if w != nil && random.IntN(3) > 0 {
		method = oneOf(random, "Writer.Send", "Writer.WriteString", "Writer.AvailableBuffer")
	}
	switch {
	case method == "Writer.Send":
		err = w.Send(appendTo(nil))
	case method == "Writer.WriteString":
		_, err = w.WriteString(string(appendTo(nil)))
	case method == "Writer.AvailableBuffer":
		_, err = w.Write(appendTo(w.AvailableBuffer()))
	case method == "Publish":
		err = a.publish(appendTo(nil))
	case method == "SendFile from disk":
		if random.IntN(2) == 0 {
			size += sendfileSize
			end += sendfileSize
		}
		err = c.SendFile(a.file, a.output.fileOffset(a.accepted), int64(size), done)
	case method == "SendNotify":
		err = c.SendNotify(chain(), done)
	case method == "SendFile":
		err = c.SendFile(a.output, a.accepted, int64(size), done)
	case method == "SendWait" && !onLoop:
		ctx, cancel := context.WithTimeout(context.Background(), time.Millisecond)
		defer cancel()
		err = c.SendWait(ctx, chain())
	default:
		err = c.Send(chain())
	}
	if err != nil {
		assert.True(a.rig, errors.Is(err, svc.ErrClosed) || errors.Is(err, svc.ErrSendLimit) ||
			errors.Is(err, context.DeadlineExceeded), "%s: %v", method, err)
		return
	}
	a.history = append(a.history, fmt.Sprint(method, " ", size))
	if a.accepted = end; method == "SendNotify" || strings.HasPrefix(method, "SendFile") {
		a.promised++
	}
}

// publish sends p through the group. Publish does not say whether the connection was
// still a member, but Join fails once it is closing, and so is called on both sides.
func (a *actor) publish(p []byte) error {
	c := a.conn.Load()
	if err := a.group.Join(c); err != nil {
		return err
	}
	if err := a.group.Publish(nil, p); err != nil {
		return err
	}
	if a.group.Join(c) != nil {
		a.doubtful = int64(len(p))
	}
	return nil
}

// audit checks a's output against what the receiver got, once the engines have stopped.
func (a *actor) audit(receiver *actor) {
	t, received, lost := a.rig, receiver.input.count.Load(), a.conn.Load().Queued()
	story := fmt.Sprintf("accepted %d, lost %d, received %d; the sender's cause is %v, and the receiver's %v",
		a.accepted, lost, received, a.cause, receiver.cause)

	assert.EqualValues(t, 1, a.closes.Load())
	assert.Zero(t, a.group.Len())
	assert.Equal(t, a.promised, a.completed, "each completion comes once")
	assert.Equal(t, lost > 0, errors.Is(a.cause, svc.ErrUnsent), story)
	assert.LessOrEqual(t, a.confirmed, a.accepted-lost, story)
	assert.LessOrEqual(t, received, a.accepted, story)
	if t.ServerTLS == nil { // with TLS, a batch of records counts as lost until all have gone
		assert.LessOrEqual(t, received, a.accepted-lost, story)
	}
	if a.lossless {
		assert.NoError(t, a.cause)
		assert.True(t, receiver.sawEOF, story)
	}
	if received == a.accepted || received == a.accepted-a.doubtful {
		return
	}
	assert.True(t, a.cause != nil || receiver.cause != nil || receiver.gaveUp.Load(), "nobody was told of the loss: %s", story)
	if t.ServerTLS != nil || a.conn.Load().RemoteAddr() != (inetaddr.Addr{}) { // a Unix socket has no reset
		assert.False(t, receiver.sawEOF && receiver.cause == nil, "a part passed for the whole: %s", story)
	}
}
