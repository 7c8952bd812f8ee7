package proactor_test

import (
	"errors"
	"io"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/inetaddr"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestResultGivesBytesAskedForAndMoved(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		read := r.do(out.Read, msgblock.New(100))
		r.settle()
		write := r.do(in.Write, text("hello"))
		assert.Empty(t, write.ok())
		assert.Equal(t, "hello", read.ok())
		assert.Equal(t, [4]int64{5, 5, 100, 5}, [4]int64{write.Requested, write.Moved, read.Requested, read.Moved})
		assert.Same(t, out, read.Handle)
		assert.Same(t, r.Proactor, out.Proactor())
	})
}

func TestOneTransferScattersAndGathers(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		write := r.do(in.WriteSome, chain(text("ab"), text(""), text("cde"), text("f")))
		require.Empty(t, write.ok())
		first := msgblock.New(3)
		require.NoError(t, first.Append([]byte(">")))
		assert.Equal(t, ">abcdef", r.do(out.Read, chain(first, msgblock.New(0), msgblock.New(9))).ok())
	})
}

func TestChainsLongerThanOneSystemCallTakes(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		want := noise(5000)
		r.do(in.Write, singleBytes(want))
		sameBytes(t, want, []byte(r.do(out.ReadFull, emptyViews(2500, 2)).ok()))
	})
}

func TestOperationsOfOneDirectionKeepTheirOrder(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		sizes := []int{10, plenty, 1, 256 << 10, 7}
		var reads []*call
		for _, size := range sizes {
			r.do(in.Write, msgblock.Wrap(noise(size)))
			r.do(in.Write, nil)
			reads = append(reads, r.do(out.ReadFull, msgblock.New(size)))
		}
		for i, size := range sizes {
			sameBytes(t, noise(size), []byte(reads[i].ok()))
		}
	})
}

func TestWriteSomeHandsBackTheRest(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, _, in *proactor.Handle) {
		all := noise(plenty)
		write := r.do(in.WriteSome, msgblock.Wrap(all))
		rest := write.ok()
		assert.Positive(t, write.Moved)
		assert.NotEmpty(t, rest)
		sameBytes(t, all[write.Moved:], []byte(rest))
	})
}

func TestEndOfInput(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		r.do(in.Write, text("abc")).ok()
		require.NoError(t, in.Close())
		assert.Equal(t, "abc", string(r.do(out.ReadFull, msgblock.New(4)).fails(io.ErrUnexpectedEOF).data))
		assert.Equal(t, io.EOF, r.do(out.ReadFull, msgblock.New(4)).wait().Err)
		assert.Equal(t, io.EOF, r.do(out.Read, msgblock.New(4)).wait().Err)
	})
}

func TestWriteToAClosedPeerFailsWithoutASignal(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		write := r.do(in.Write, msgblock.Wrap(noise(plenty)))
		r.settle()
		require.NoError(t, out.Close())
		err := write.wait().Err
		assert.True(t, errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET), err)
		assert.ErrorContains(t, err, "proactor: write on descriptor")
		assert.Len(t, write.data, plenty-int(write.Moved))
	})
}

func TestWaitsFollowReadiness(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		readable := r.start(out.WaitReadable)
		r.start(in.WaitWritable).ok()
		r.settle()
		assert.Zero(t, readable.completions)
		r.do(in.Write, text("x"))
		readable.ok()
		assert.Equal(t, "x", r.do(out.Read, msgblock.New(1)).ok())
	})
}

func TestReceiveLosesNoTail(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		in, peer := r.tcp()
		receive := r.start(r.adopt(peer).Receive)
		r.do(in.Write, msgblock.Wrap(noise(plenty))).ok()
		require.NoError(t, in.CloseWrite())
		assert.Equal(t, io.EOF, receive.wait().Err)
		sameBytes(t, noise(plenty), receive.data)
		assert.EqualValues(t, plenty, receive.Moved)

		r.do(receive.Handle.Write, text("reply"))
		assert.Equal(t, "reply", r.do(in.ReadFull, msgblock.New(5)).ok())
		require.NoError(t, in.Close())
		assert.ErrorIs(t, in.CloseWrite(), proactor.ErrHandleClosed)
	})
}

func TestReceiveCancelledAtEveryPieceLosesNothing(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		out, in := r.pair()
		r.do(in.Write, msgblock.Wrap(noise(plenty)))
		var got []byte
		for len(got) < plenty {
			c := r.start(out.Receive)
			r.until(func() bool { return len(c.data) > 0 })
			c.op.Cancel()
			got = append(got, c.fails(proactor.ErrCanceled).data...)
		}
		sameBytes(t, noise(plenty), got)
	})
}

func TestResetEndsAReceive(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		h, peer := r.tcp()
		receive := r.start(h.Receive)
		r.settle()
		require.NoError(t, errors.Join(peer.SetLinger(0), peer.Close()))
		receive.fails(syscall.ECONNRESET)
	})
}

func TestWrongKindOfDescriptor(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		file := r.adopt(tempFile(t, []byte("abc")))
		out, in := r.pipe()
		socket, _ := r.pair()
		r.do(file.Read, msgblock.New(1)).fails(proactor.ErrNotStream)
		r.do(file.Write, text("x")).fails(proactor.ErrNotStream)
		r.start(file.WaitReadable).ok()
		r.at(in.WriteAt, text("x"), 5).fails(syscall.ESPIPE)
		r.at(out.ReadAt, msgblock.New(1), 0).fails(syscall.ESPIPE)
		r.at(socket.ReadAt, msgblock.New(1), 0).fails(syscall.ESPIPE)
		r.do(socket.Accept, nil).fails(syscall.EINVAL)
		r.do(in.Write, text("x"))
		r.start(out.Receive).fails(errReceiveFromPipe)
		assert.ErrorIs(t, in.CloseWrite(), errNotSocket())
	})
}

func TestRefusedOperationConsumesItsBlocksAndNeverCompletes(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		h, _ := r.pair()
		file := tempFile(t, []byte("abc"))
		dir, err := os.Open(t.TempDir())
		require.NoError(t, err)
		defer func() { _ = dir.Close() }()
		held := 0
		block := func() *msgblock.Block {
			b := text("full")
			held++
			b.Attach(nil, func() { held-- })
			return b
		}
		never := proactor.Request{Done: func(proactor.Result) { t.Error("a refused operation completed") }}
		refusal := func(op proactor.Op, err error) error {
			assert.Zero(t, op)
			op.Cancel()
			return err
		}
		transmit := func(f *os.File, offset, length int64) error {
			return refusal(h.TransmitFile(proactor.Transmission{File: f, Offset: offset, Length: length, Header: block(), Trailer: block()}, never))
		}
		assert.ErrorContains(t, refusal(h.Read(block(), never)), "no space")
		assert.ErrorContains(t, refusal(h.Read(nil, never)), "no space")
		assert.ErrorContains(t, refusal(h.WriteAt(block(), -1, never)), "negative offset")
		assert.ErrorContains(t, transmit(file, 1, 3), "has 3 bytes")
		assert.ErrorContains(t, transmit(file, 4, 0), "has 3 bytes")
		assert.ErrorContains(t, transmit(dir, 0, 0), "not a regular file")
		assert.ErrorIs(t, transmit(nil, 0, 0), os.ErrInvalid)
		require.NoError(t, h.Close())
		assert.ErrorIs(t, transmit(file, 0, 0), proactor.ErrHandleClosed)
		require.NoError(t, r.Close())
		assert.ErrorIs(t, refusal(h.Write(block(), never)), proactor.ErrClosed)
		assert.ErrorIs(t, refusal(r.Connect(inetaddr.Addr{}, enginetest.Loopback, never)), proactor.ErrClosed)
		assert.ErrorIs(t, r.PostCompletion(proactor.Result{Block: block()}, never.Done), proactor.ErrClosed)
		assert.Zero(t, held)

		_, err = r.Open(file)
		assert.ErrorIs(t, err, proactor.ErrClosed)
		_, err = r.OpenFD(-1)
		assert.ErrorIs(t, err, syscall.EBADF)
	})
}
