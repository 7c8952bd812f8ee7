package svc_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/acceptor"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/module/frame"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

type messageFunc = func(w *svc.Writer, msg []byte) error

// A messageProbe is a probe that takes its input as a MessageHandler.
type messageProbe struct {
	*probe
	message messageFunc
}

func (h messageProbe) HandleMessage(w *svc.Writer, msg []byte) error {
	defer h.enter()()
	return h.message(w, msg)
}

func (h messageProbe) HandleInput(_ *svc.Conn, b *msgblock.Block) error {
	b.Release()
	h.t.Error("a MessageHandler was given HandleInput")
	return nil
}

// connectMessages is connect for a MessageHandler.
func (r *rig) connectMessages(cfg svc.ConnConfig, h *probe, message messageFunc) (*svc.Conn, *peer) {
	r.Helper()
	p := r.Dial(r.listen(acceptor.Config{Conn: cfg}, messageProbe{r.watch(h), message}))
	return wait.For(r, h.opened), p
}

// holdLoop keeps c's loop from running until release is called or the test ends.
func (r *rig) holdLoop(c *svc.Conn) (release func()) {
	r.Helper()
	blocked, proceed := make(chan struct{}), make(chan struct{})
	require.NoError(r, c.Loop().Post(func() {
		close(blocked)
		<-proceed
	}))
	release = sync.OnceFunc(func() { close(proceed) })
	r.Cleanup(release)
	wait.For(r, blocked)
	return release
}

// letters is varied text in which no delimiter occurs.
var letters = func() []byte {
	p := bytes.Clone(flood)
	for i := range p {
		p[i] = 'a' + p[i]%26
	}
	return p
}()

// boundarySizes lie around the lengths at which a message takes another path.
var boundarySizes = []int{
	0, 1, 2, 127, 128, 255, 512, 513, 1007, 1024, 1025, 16<<10 - 5, 16<<10 - 1, 16 << 10, 3, 16<<10 + 1,
	16<<10 - 1, 16<<10 - 1, 16<<10 - 1, 16<<10 - 20, 100, 64<<10 - 5, 64<<10 - 1, 64 << 10, 64<<10 + 1, 0, 4,
}

// encoded returns a message of each boundary size that format allows, as it is sent.
func encoded(format *frame.Format) (wire []byte, count int) {
	for i, size := range boundarySizes {
		var err error
		if message := letters[i : i+size]; format == nil {
			wire = append(wire, message...)
		} else if wire, err = format.AppendEncoded(wire, message); err == nil {
			count++
		}
	}
	return wire, count
}

func TestBorrowedMessagesComeBackWholeInEveryFraming(t *testing.T) {
	testenv.SkipIfShort(t, "it echoes megabytes in each of ten formats")
	each(t, func(r *rig) {
		for _, format := range []*frame.Format{
			nil, frame.LengthPrefix(1, nil), frame.LengthPrefix(2, binary.LittleEndian), frame.LengthPrefix(4, nil),
			frame.LengthPrefix(8, nil), frame.Varint(), frame.LF(), frame.CRLF(), frame.Fixed(16<<10 - 1),
			frame.Delimiter("<a delimiter of more than sixteen bytes>"),
		} {
			wire, want := encoded(format)
			h, count := new(probe), 0
			_, p := r.connectMessages(svc.ConnConfig{Framing: format}, h, func(w *svc.Writer, msg []byte) error {
				defer clear(msg)
				_ = append(msg, "must not reach the next message"...)
				// The input comes twice, for the two ways of replying.
				if count++; count > want {
					return w.Send(append(w.AvailableBuffer(), msg...))
				}
				return w.Send(msg)
			})
			wire = bytes.Repeat(wire, 2)
			p.SendLastInBackground(wire)
			p.ExpectLast(string(wire))
			require.NoError(r, h.cause())
			if format != nil {
				assert.Equal(r, 2*want, count)
			}
		}
	})
}

func TestBorrowedInputEndsWithASplitFunctionsLastTokenOrATruncatedFrame(t *testing.T) {
	each(t, func(r *rig) {
		for _, tc := range []struct {
			format *frame.Format
			reply  string
			cause  error
		}{{frame.Split(bufio.ScanLines), "onetwolast", nil}, {frame.LF(), "one\ntwo\n", frame.ErrTruncated}} {
			h := new(probe)
			_, p := r.connectMessages(svc.ConnConfig{Framing: tc.format}, h, (*svc.Writer).Send)
			p.Send("one\ntw")
			p.Expect("one")
			p.Send("o\nlast")
			p.HalfClose()
			p.ExpectLast(tc.reply[3:])
			require.ErrorIs(r, h.cause(), tc.cause)
		}
	})
}

func TestWritesOfEverySizeAreNotFramed(t *testing.T) {
	each(t, func(r *rig) {
		want, _ := encoded(nil)
		for _, write := range []func(*svc.Writer, []byte) (int, error){
			(*svc.Writer).Write,
			func(w *svc.Writer, p []byte) (int, error) { return w.WriteString(string(p)) },
			func(w *svc.Writer, p []byte) (int, error) {
				spare := w.AvailableBuffer()
				assert.Empty(r, spare)
				assert.Positive(r, cap(spare))
				return w.Write(append(spare, p...))
			},
		} {
			c, p := r.connectMessages(lines, new(probe), func(w *svc.Writer, _ []byte) error {
				for i, size := range boundarySizes {
					n, err := write(w, letters[i:i+size])
					assert.NoError(r, err)
					assert.Equal(r, size, n)
				}
				return io.EOF
			})
			p.Send("go\n")
			p.ExpectLast(string(want))
			assert.Zero(r, c.Queued())
		}
	})
}

func TestMoreTinyMessagesThanARoundAllowsAreAllAnswered(t *testing.T) {
	each(t, func(r *rig) {
		const messages = 20_000
		var want []byte
		for i := range messages {
			want = append(strconv.AppendInt(want, int64(i), 10), '\n')
		}
		count := int64(-1)
		_, p := r.connectMessages(lines, new(probe), func(w *svc.Writer, _ []byte) error {
			count++
			return w.Send(strconv.AppendInt(w.AvailableBuffer(), count, 10))
		})
		p.SendLastInBackground(bytes.Repeat([]byte("\n"), messages))
		p.ExpectLast(string(want))
	})
}

func TestWritersOutputWaitsForBufferSizeOrFlush(t *testing.T) {
	each(t, func(r *rig) {
		c, p := r.connectMessages(svc.ConnConfig{Framing: frame.LF(), BufferSize: 20}, new(probe), func(w *svc.Writer, msg []byte) error {
			err := w.Send(msg)
			if string(msg) == "flush" {
				w.Conn().Flush()
			}
			return err
		})
		for _, next := range []string{"flush\n", "fills the buffer\n", "flush\n"} {
			wait.Until(r, func() bool { return c.Queued() == 0 })
			p.Send("held\n")
			wait.Until(r, func() bool { return c.Queued() == 5 })
			r.awaitRounds(c)
			require.EqualValues(r, 5, c.Queued())
			p.Send(next)
			p.Expect("held\n" + next)
		}
	})
}

// handledAtDrains answers 30 lines of one read with 100 bytes each, and returns how
// many had been handled at each of the first two calls of HandleDrain.
func handledAtDrains(r *rig, highWater int, reply func(w *svc.Writer, handled int) error) []int {
	handled, drains := 0, make(chan int, 30)
	h := &probe{drain: func(*svc.Conn) error {
		drains <- handled
		return nil
	}}
	_, p := r.connectMessages(svc.ConnConfig{Framing: frame.LF(), HighWater: highWater}, h, func(w *svc.Writer, _ []byte) error {
		handled++
		return reply(w, handled)
	})
	p.Send(strings.Repeat("\n", 30))
	p.Expect(strings.Repeat(string(letters[:99])+"\n", 30))
	return []int{wait.For(r, drains), wait.For(r, drains)}
}

func TestHighWaterStopsMessagesWithinOneRead(t *testing.T) {
	each(t, func(r *rig) {
		send := func(w *svc.Writer, _ int) error { return w.Send(letters[:99]) }
		assert.Equal(r, []int{10, 20}, handledAtDrains(r, 1000, send))
		assert.Equal(r, []int{11, 22}, handledAtDrains(r, 1001, send))
		assert.Equal(r, []int{10, 20}, handledAtDrains(r, 1000, func(w *svc.Writer, _ int) error {
			_, err := w.WriteString(string(letters[:99]) + "\n")
			return err
		}))
	})
}

func TestHighWaterCountsTheWritersBytesTogetherWithThoseOfSend(t *testing.T) {
	eachPlain(t, func(r *rig) {
		assert.Equal(r, []int{10, 20}, handledAtDrains(r, 1000, func(w *svc.Writer, handled int) error {
			if (handled-1)%10 < 5 {
				return w.Send(letters[:99])
			}
			return w.Conn().Send(msgblock.Copy(letters[:99]))
		}))
	})
}

func TestWriterRefusesAWholeMessageAtSendLimitOrIfItCannotBeFramed(t *testing.T) {
	each(t, func(r *rig) {
		cfg := svc.ConnConfig{Framing: frame.LF().WithMax(2000), HighWater: 500, SendLimit: 1000}
		_, p := r.connectMessages(cfg, new(probe), func(w *svc.Writer, _ []byte) error {
			assert.NoError(r, w.Send(letters[:99]))
			assert.ErrorIs(r, w.Send([]byte("two\nlines")), frame.ErrUnencodable)
			assert.ErrorIs(r, w.Send(letters[:2001]), frame.ErrTooLarge)
			for range 8 {
				assert.NoError(r, w.Send(letters[:99]))
			}
			assert.ErrorIs(r, w.Send(letters[:100]), svc.ErrSendLimit)
			assert.NoError(r, w.Send(letters[:99]))
			n, err := w.WriteString(".")
			assert.ErrorIs(r, err, svc.ErrSendLimit)
			assert.Zero(r, n)
			return io.EOF
		})
		p.Send("go\n")
		p.ExpectLast(strings.Repeat(string(letters[:99])+"\n", 10))
	})
}

func TestPauseStopsMessagesWithinOneRead(t *testing.T) {
	each(t, func(r *rig) {
		h := new(probe)
		c, p := r.connectMessages(lines, h, func(w *svc.Writer, msg []byte) error {
			w.Conn().Pause()
			h.inputs <- string(msg)
			return w.Send(msg)
		})
		_, other := r.connectMessages(lines, new(probe), (*svc.Writer).Send)
		_, another := r.connectMessages(lines, new(probe), (*svc.Writer).Send)
		p.Send("one\ntwo\nthree\nfo")
		for _, want := range []string{"one", "two", "three", "four"} {
			h.Expect(want)
			p.Expect(want + "\n")
			if want == "two" {
				p.Send("ur\n")
			}
			// One of these shares the loop, and overwrites its read buffer.
			enginetest.RoundTrip(r, other, "xxxxxxxxxxxxxxxxxxxx\n")
			enginetest.RoundTrip(r, another, "xxxxxxxxxxxxxxxxxxxx\n")
			r.awaitRounds(c)
			require.Empty(r, h.inputs)
			c.Resume()
		}
	})
}

func TestClosingTakesEffectWithinOneRead(t *testing.T) {
	each(t, func(r *rig) {
		closing := func(end func(*svc.Conn) error) func(*svc.Writer) error {
			return func(w *svc.Writer) error {
				assert.NoError(r, end(w.Conn()))
				assert.ErrorIs(r, w.Send([]byte("late")), svc.ErrClosed)
				_, err := w.WriteString("late")
				assert.ErrorIs(r, err, svc.ErrClosed)
				return nil
			}
		}
		for _, tc := range []struct {
			end   func(*svc.Writer) error
			seen  string
			cause error
		}{
			{closing((*svc.Conn).Close), "ab", nil},
			{closing((*svc.Conn).CloseWrite), "abc", nil},
			{func(*svc.Writer) error { return io.EOF }, "ab", nil},
			{func(*svc.Writer) error { return errHandler }, "ab", errHandler},
		} {
			h, seen := new(probe), ""
			_, p := r.connectMessages(lines, h, func(w *svc.Writer, msg []byte) error {
				seen += string(msg)
				assert.Equal(r, seen == "abc", errors.Is(w.Send(msg), svc.ErrClosed))
				if seen == "ab" {
					return tc.end(w)
				}
				return nil
			})
			p.SendLastInBackground([]byte("a\nb\nc\n"))
			p.ExpectLast("a\nb\n")
			require.ErrorIs(r, h.cause(), tc.cause)
			assert.Equal(r, tc.seen, seen)
		}
	})
}

func TestStartTLSDividesAWritersOutputAndRefusesEarlyInput(t *testing.T) {
	eachPlain(t, func(r *rig) {
		server, client := enginetest.TLS(r)
		upgrade := func(w *svc.Writer, msg []byte) error {
			assert.NotEqual(r, "EVIL", string(msg))
			if string(msg) != "STARTTLS" {
				return w.Send(msg)
			}
			return errors.Join(w.Send([]byte("go")), w.Conn().StartTLS(server), w.Send([]byte("secret")))
		}
		_, p := r.connectMessages(lines, new(probe), upgrade)
		p.Send("plain\nSTART")
		p.Expect("plain\n")
		p.Send("TLS\n")
		p.Expect("go\n")
		p.StartTLS(client)
		p.Expect("secret\n")
		enginetest.RoundTrip(r, p, "protected\n")

		for _, early := range []string{"EVIL\n", "EV"} {
			h := new(probe)
			_, p := r.connectMessages(lines, h, upgrade)
			p.Send("plain\nSTARTTLS\n" + early)
			require.ErrorIs(r, h.cause(), svc.ErrEarlyInput)
			got, _ := io.ReadAll(p) // it may end with a reset
			assert.NotContains(r, string(got), "secret")
		}
	})
}

func TestOversizedFrameOrPanicCostsOneBorrowingConnection(t *testing.T) {
	each(t, func(r *rig) {
		cfg := svc.ConnConfig{Framing: frame.LF().WithMax(10)}
		reply := func(w *svc.Writer, msg []byte) error {
			err := w.Send(msg)
			if string(msg) == "panic" {
				panic(errHandler)
			}
			return err
		}
		_, first := r.connectMessages(cfg, new(probe), reply)
		_, second := r.connectMessages(cfg, new(probe), reply)

		h := new(probe)
		_, p := r.connectMessages(cfg, h, reply)
		p.Send("good\nfar too long a line\nlate\n")
		p.ExpectLast("good\n")
		require.ErrorIs(r, h.cause(), frame.ErrTooLarge)

		h = new(probe)
		c, p := r.connectMessages(cfg, h, reply)
		p.Send("good\npanic\nlate\n")
		p.ExpectReset()
		require.ErrorAs(r, h.cause(), new(*svc.PanicError))
		assert.EqualValues(r, len("good\npanic\n"), c.Queued())

		enginetest.RoundTrip(r, first, "unharmed\n")
		enginetest.RoundTrip(r, second, "unharmed\n")
		wait.Until(r, func() bool { return r.Engine.Stats().Queued == 0 })
	})
}
