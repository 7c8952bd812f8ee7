package proactor_test

import (
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestManyFileOperationsAtOnce(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		const pieces, size = 100, 3000
		want, file := noise(pieces*size), r.adopt(tempFile(t, nil))
		var calls []*call
		for _, i := range rand.Perm(pieces) {
			piece := want[i*size:][:size]
			calls = append(calls, r.at(file.WriteAt, chain(msgblock.Copy(piece[:7]), msgblock.Copy(piece[7:])), int64(i*size)))
		}
		for i, write := range calls {
			write.ok()
			assert.EqualValues(t, size, write.Moved)
			calls[i] = nil
		}
		for i := range calls {
			calls[i] = r.at(file.ReadAt, emptyViews(3, size/3), int64(i*size))
		}
		for i, read := range calls {
			sameBytes(t, want[i*size:][:size], []byte(read.ok()))
		}
	})
}

func TestFileTransfersOfManySteps(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		const far = 5 << 30
		sparse := tempFile(t, nil)
		makeSparse(sparse)
		want, file := noise(plenty+3000), r.adopt(sparse)
		r.at(file.WriteAt, nil, 0).ok()
		r.at(file.WriteAt, singleBytes(want[:3000]), far).ok()
		r.at(file.WriteAt, msgblock.Wrap(want[3000:]), far+3000).ok()
		read := r.at(file.ReadAt, msgblock.New(2*plenty), far).wait()
		assert.Equal(t, io.EOF, read.Err)
		sameBytes(t, want, read.data)
	})
}

func TestLargeFileReadLeavesTheLoopFreeAndCanBeCancelled(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		const size = 16 << 20
		read := r.at(r.adopt(tempFile(t, noise(size))).ReadAt, msgblock.New(size), 0)
		r.settle()
		read.op.Cancel()
		assert.Less(t, read.fails(proactor.ErrCanceled).Moved, int64(size))
	})
}

func TestWriteAtToAReadOnlyFile(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		file, err := os.Open(tempFile(t, nil).Name())
		require.NoError(t, err)
		assert.Equal(t, "kept", string(r.at(r.adopt(file).WriteAt, text("kept"), 0).fails(syscall.EBADF).data))
	})
}

func TestTransmitFileKeepsItsPlaceAmongWrites(t *testing.T) {
	eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
		content := noise(plenty + 5)
		file := tempFile(t, content)
		r.do(in.Write, text("("))
		whole := r.transmit(in, proactor.Transmission{File: file, Header: chain(text("he"), text("ad")), Trailer: text("tail")})
		r.transmit(in, proactor.Transmission{File: file, Offset: 3, Length: 200_000})
		r.transmit(in, proactor.Transmission{File: file, Offset: plenty + 5})
		r.transmit(in, proactor.Transmission{File: file, Offset: plenty + 5, Trailer: text("end")})
		r.do(in.Write, text(")"))
		require.NoError(t, file.Close())

		want := slices.Concat([]byte("(head"), content, []byte("tail"), content[3:200_003], []byte("end)"))
		sameBytes(t, want, []byte(r.do(out.ReadFull, msgblock.New(len(want))).ok()))
		whole.ok()
		assert.EqualValues(t, len(content)+8, whole.Requested)
		assert.Equal(t, whole.Requested, whole.Moved)
	})
}

func TestFileShrinksDuringTransmission(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		_, in := r.pair()
		file := tempFile(t, noise(100))
		transmit := r.transmit(in, proactor.Transmission{File: file, Trailer: text("unsent")})
		require.NoError(t, file.Truncate(40))
		assert.EqualValues(t, 40, transmit.fails(io.ErrUnexpectedEOF).Moved)
	})
}

func TestCancelledTransmissionSaysWhereToResume(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		out, in := r.pair()
		file := tempFile(t, noise(plenty))
		transmit := r.transmit(in, proactor.Transmission{File: file})
		got := r.do(out.ReadFull, msgblock.New(200_000)).ok()
		transmit.op.Cancel()
		r.transmit(in, proactor.Transmission{File: file, Offset: transmit.fails(proactor.ErrCanceled).Moved})
		got += r.do(out.ReadFull, msgblock.New(plenty-len(got))).ok()
		sameBytes(t, noise(plenty), []byte(got))
	})
}
