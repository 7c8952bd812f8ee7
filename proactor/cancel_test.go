package proactor_test

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

// stuck starts one operation of each kind that can wait for ever, and one more
// queued behind it. It returns them and their handles.
func (r *rig) stuck(request func(*call) proactor.Request) (calls []*call, handles []*proactor.Handle) {
	const size = 512 << 10 // more than a Unix socket or a pipe holds
	file := tempFile(r.t, nil)
	require.NoError(r.t, file.Truncate(size))
	socket := func() *proactor.Handle { h, _ := r.pair(); return h }
	out, _ := r.pipeOrPair()
	_, in := r.pipeOrPair()
	listener, _ := r.listener()
	udp, _ := r.udp("127.0.0.1:0")
	type starter func(*proactor.Handle, proactor.Request) (proactor.Op, error)
	withBlock := func(start func(*proactor.Handle, *msgblock.Block, proactor.Request) (proactor.Op, error), content []byte) starter {
		return func(h *proactor.Handle, req proactor.Request) (proactor.Op, error) {
			if content == nil {
				return start(h, msgblock.New(1), req)
			}
			return start(h, msgblock.Wrap(content), req)
		}
	}
	read, write := withBlock((*proactor.Handle).Read, nil), withBlock((*proactor.Handle).Write, make([]byte, size))
	for h, start := range map[*proactor.Handle]starter{
		socket(): read, out: read, socket(): write, in: write,
		socket(): (*proactor.Handle).Receive,
		socket(): (*proactor.Handle).WaitReadable,
		listener: withBlock((*proactor.Handle).Accept, nil),
		udp:      withBlock((*proactor.Handle).ReadDatagram, nil),
		socket(): func(h *proactor.Handle, req proactor.Request) (proactor.Op, error) {
			return h.TransmitFile(proactor.Transmission{File: file, Trailer: text("x")}, req)
		},
	} {
		handles = append(handles, h)
		for range 2 {
			c := r.call()
			calls = append(calls, c.started(start(h, request(c))))
		}
	}
	return calls, handles
}

func TestEveryWayToStopEveryOperation(t *testing.T) {
	for name, way := range map[string]struct {
		stop func(*rig, []*call, []*proactor.Handle)
		want error
	}{
		"cancel": {func(_ *rig, calls []*call, _ []*proactor.Handle) {
			for _, c := range slices.Backward(calls) {
				c.op.Cancel()
				c.op.Cancel()
			}
		}, proactor.ErrCanceled},
		"cancel handle": {func(_ *rig, _ []*call, handles []*proactor.Handle) {
			for _, h := range handles {
				h.Cancel()
			}
		}, proactor.ErrCanceled},
		"close handle": {func(_ *rig, _ []*call, handles []*proactor.Handle) {
			for _, h := range handles {
				_, _ = h.Close(), h.Close()
			}
		}, proactor.ErrHandleClosed},
		"close": {func(r *rig, _ []*call, _ []*proactor.Handle) { _ = r.Close() }, proactor.ErrClosed},
	} {
		for _, inKernel := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " in kernel ", inKernel), func(t *testing.T) {
				each(t, func(t *testing.T, r *rig) {
					calls, handles := r.stuck((*call).request)
					if inKernel {
						r.settle()
					}
					way.stop(r, calls, handles)
					for _, c := range calls {
						c.fails(way.want)
					}
				})
			})
		}
	}
}

func TestDeadlineEndsEveryOperationAndNoneEarly(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		const wait = 30 * time.Millisecond
		calls, _ := r.stuck(func(c *call) proactor.Request {
			req := c.within(wait)
			req.Done = func(result proactor.Result) {
				assert.False(t, time.Now().Before(req.Deadline))
				c.done(result)
			}
			return req
		})
		for _, c := range calls {
			c.fails(os.ErrDeadlineExceeded)
		}
	})
}

func TestPassedDeadlineLetsNothingMove(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, _, in *proactor.Handle) {
		c := r.call()
		c.started(in.Write(text("late"), c.within(-time.Second))).fails(os.ErrDeadlineExceeded)
		assert.Equal(t, "late", string(c.data))
	})
}

func TestCancellingOneLeavesItsNeighbours(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		var reads [4]*call
		for i := range reads {
			reads[i] = r.do(out.Read, msgblock.New(1))
		}
		r.settle()
		reads[0].op.Cancel()
		reads[2].op.Cancel()
		reads[0].fails(proactor.ErrCanceled)
		reads[2].fails(proactor.ErrCanceled)
		r.do(in.Write, text("ab"))
		assert.Equal(t, "ab", reads[1].ok()+reads[3].ok())
	})
}

func TestStaleCancelAndDeadlineSpareTheNextOperation(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		out, in := r.pair()
		old := r.call()
		old.started(in.Write(nil, old.within(20*time.Millisecond))).wait()
		out.Cancel()
		read := r.do(out.Read, msgblock.New(1))
		old.op.Cancel()
		r.AfterFunc(40*time.Millisecond, func() { _, _ = in.Write(text("x"), proactor.Request{}) })
		assert.Equal(t, "x", read.ok())
	})
}

func TestOpLimit(t *testing.T) {
	eachWith(t, proactor.Config{OpLimit: 2}, func(t *testing.T, r *rig) {
		h, _ := r.pair()
		_, addr := listen(t)
		first, _ := r.start(h.Receive), r.start(h.Receive)
		before := leakcheck.Descriptors()
		_, err := h.Write(text("x"), proactor.Request{})
		assert.ErrorIs(t, err, proactor.ErrOpLimit)
		_, err = r.Connect(inetaddr.Addr{}, addr, proactor.Request{})
		assert.ErrorIs(t, err, proactor.ErrOpLimit)
		first.op.Cancel()
		first.wait()
		assert.Equal(t, before, leakcheck.Descriptors())
		r.do(h.Write, text("x")).ok()
	})
}

func TestCloseFromEverywhere(t *testing.T) {
	for name, arrange := range map[string]func(r *rig, closeAll func()) error{
		"post":  func(r *rig, closeAll func()) error { return r.Post(closeAll) },
		"timer": func(r *rig, closeAll func()) error { r.AfterFunc(0, closeAll); return nil },
		"goroutine": func(r *rig, closeAll func()) error {
			return r.Post(func() { go closeAll() })
		},
		"completion": func(r *rig, closeAll func()) error {
			h, _ := r.pair()
			_, err := h.Write(text("x"), proactor.Request{Done: func(proactor.Result) { closeAll() }})
			return err
		},
		"piece of a receive": func(r *rig, closeAll func()) error {
			h, peer := r.tcp()
			put(r.t, peer, "x")
			_, err := h.Receive(proactor.Request{Done: func(result proactor.Result) { result.Block.Release(); closeAll() }})
			return err
		},
		"release hook": func(r *rig, closeAll func()) error {
			h, _ := r.pair()
			_, err := h.Write(hooked("x", closeAll), proactor.Request{})
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(t *testing.T, r *rig) {
				calls, _ := r.stuck((*call).request)
				r.settle()
				require.NoError(t, arrange(r, func() { _, _ = r.Close(), r.Close() }))
				require.ErrorIs(t, r.Run(wait.Context(t)), proactor.ErrClosed)
				for _, c := range calls {
					assert.ErrorIs(t, c.Err, proactor.ErrClosed)
				}
			})
		})
	}
}

func TestOperationsRacedAgainstCloseAreRefusedOrCompleteOnce(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		var starters sync.WaitGroup
		var accepted, completed atomic.Int64
		underWay := make(chan struct{})
		req := proactor.Request{Done: func(result proactor.Result) {
			if result.Block.Release(); completed.Add(1) == 2000 {
				close(underWay)
			}
		}}
		stop := r.background()
		for range 4 {
			h, _ := r.pair()
			file := r.adopt(tempFile(t, noise(10)))
			starters.Go(func() {
				for i := range 2500 {
					var op proactor.Op
					var err error
					switch i % 3 {
					case 0:
						op, err = h.Write(text("x"), req)
					case 1:
						op, err = h.Read(msgblock.New(1), req)
					default:
						op, err = file.ReadAt(msgblock.New(1), 0, req)
					}
					if err != nil {
						assert.ErrorIs(t, err, proactor.ErrClosed)
						return
					}
					accepted.Add(1)
					runtime.Gosched()
					op.Cancel()
				}
			})
		}
		wait.For(t, underWay)
		stop()
		starters.Wait()
		assert.Equal(t, accepted.Load(), completed.Load())
	})
}

func TestPortIsFreeAsSoonAsCloseReturns(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		listener, addr := r.listener()
		r.do(listener.Accept, nil)
		r.settle()
		require.NoError(t, r.Close())
		ln, err := net.ListenTCP("tcp", addr.TCPAddr())
		require.NoError(t, err)
		require.NoError(t, ln.Close())
	})
}
