package svc_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// onOtherGoroutine runs f on another goroutine, and waits for it.
func onOtherGoroutine(f func() error) error {
	result := make(chan error)
	go func() { result <- f() }()
	return <-result
}

func TestEveryWayToSendKeepsItsPlaceBesideEveryOther(t *testing.T) {
	each(t, func(r *rig) {
		first, second := svc.NewGroup(svc.GroupConfig{}), svc.NewGroup(svc.GroupConfig{})
		var notified atomic.Int32
		ways := []messageFunc{
			(*svc.Writer).Send,
			func(w *svc.Writer, msg []byte) error {
				_, err := fmt.Fprintf(w, "%s\n", msg)
				return err
			},
		}
		for _, way := range []func(*svc.Conn, []byte) error{
			func(c *svc.Conn, msg []byte) error { return c.Send(msgblock.Copy(msg)) },
			func(c *svc.Conn, msg []byte) error {
				return c.SendNotify(msgblock.Copy(msg), func(err error) {
					assert.NoError(r, err)
					notified.Add(1)
				})
			},
			func(c *svc.Conn, msg []byte) error {
				return c.SendFile(strings.NewReader(string(msg)+"\n"), 0, int64(len(msg)+1), nil)
			},
			first.Publish, second.Publish,
		} {
			ways = append(ways,
				func(w *svc.Writer, msg []byte) error { return way(w.Conn(), msg) },
				func(w *svc.Writer, msg []byte) error {
					c := w.Conn()
					return onOtherGoroutine(func() error { return way(c, msg) })
				})
		}
		// A request names two ways, which are then used in turn.
		h := new(probe)
		c, p := r.connectMessages(lines, h, func(w *svc.Writer, msg []byte) (err error) {
			for turn := range 4 {
				err = errors.Join(err, ways[msg[turn%2]-'a'](w, fmt.Appendf(nil, "%s%d", msg, turn)))
			}
			return err
		})
		require.NoError(r, errors.Join(first.Join(c), second.Join(c)))
		var requests, want []byte
		for i := range len(ways) * len(ways) {
			pair := []byte{byte('a' + i/len(ways)), byte('a' + i%len(ways))}
			requests = fmt.Appendf(requests, "%s\n", pair)
			want = fmt.Appendf(want, "%s0\n%[1]s1\n%[1]s2\n%[1]s3\n", pair)
		}
		p.SendLastInBackground(requests)
		p.ExpectLast(string(want))
		require.NoError(r, h.cause())
		assert.EqualValues(r, 8*len(ways), notified.Load())
	})
}

func TestNoticeWaitsForTheWritersBytesAheadOfIt(t *testing.T) {
	each(t, func(r *rig) {
		queued := make(chan int64, 1)
		_, p := r.connectMessages(lines, new(probe), func(w *svc.Writer, msg []byte) error {
			c := w.Conn()
			return errors.Join(w.Send(msg), c.SendNotify(nil, func(error) { queued <- c.Queued() }))
		})
		enginetest.RoundTrip(r, p, "ahead\n")
		assert.Zero(r, wait.For(r, queued))
	})
}

// The writer is in use while the other goroutine is in the middle of its call, which
// a long message draws out.
func TestWriterStaysBehindAPublicationThatOverlappedItsBatch(t *testing.T) {
	eachPlain(t, func(r *rig) {
		g := svc.NewGroup(svc.GroupConfig{})
		long := letters[:200<<10]
		c, p := r.connectMessages(lines, new(probe), func(w *svc.Writer, msg []byte) error {
			published := make(chan error, 1)
			go func() { published <- g.Publish(nil, long) }()
			for len(published) == 0 {
				_, err := w.Write(nil)
				assert.NoError(r, err)
				runtime.Gosched()
			}
			return errors.Join(<-published, w.Send(msg))
		})
		require.NoError(r, g.Join(c))
		for range testenv.Size(40) {
			p.Send("after\n")
			p.Expect(string(long) + "\nafter\n")
		}
	})
}

// Every sender takes the next number under one lock, so the peer must see them in order.
func TestWriterAndOtherGoroutinesKeepTheOrderOfTheirCalls(t *testing.T) {
	each(t, func(r *rig) {
		perSender := testenv.Size(4000)
		var mu sync.Mutex
		var next int64
		inTurn := func(send func([]byte) error) error {
			mu.Lock()
			defer mu.Unlock()
			next++
			return send(strconv.AppendInt(nil, next, 10))
		}
		g := svc.NewGroup(svc.GroupConfig{})
		c, p := r.connectMessages(lines, &probe{eof: keepOpen}, func(w *svc.Writer, _ []byte) error { return inTurn(w.Send) })
		require.NoError(r, g.Join(c))
		p.SendLastInBackground(bytes.Repeat([]byte("\n"), perSender))
		var senders sync.WaitGroup
		defer senders.Wait()
		for _, send := range []func([]byte) error{
			func(msg []byte) error { return c.Send(msgblock.Copy(msg)) },
			func(msg []byte) error { return g.Publish(nil, msg) },
		} {
			senders.Go(func() {
				for range perSender {
					assert.NoError(r, inTurn(send))
				}
			})
		}
		scanner := bufio.NewScanner(p)
		for i := range 3 * perSender {
			require.True(r, scanner.Scan(), scanner.Err())
			require.Equal(r, strconv.Itoa(i+1), scanner.Text())
		}
	})
}
