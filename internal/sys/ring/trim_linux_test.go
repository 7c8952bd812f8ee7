package ring

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/testutil/testenv"
)

const testBufferSize = 64 << 10

// traffic is a ring that receives from sockets, and checks each byte.
type traffic struct {
	*Ring
	t        *testing.T
	sockets  [][2]int
	expected [][]byte // by socket: sent and not yet received
	pending  int      // all their bytes
	starved  int      // receives that found no buffer
	random   *rand.ChaCha8
}

func newTraffic(t *testing.T, sockets, bufferSize int) *traffic {
	tr := &traffic{Ring: newRing(t, 64, 256, bufferSize), t: t, expected: make([][]byte, sockets), random: rand.NewChaCha8([32]byte{})}
	for i := range sockets {
		fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		require.NoError(t, err)
		t.Cleanup(func() { _, _ = unix.Close(fds[0]), unix.Close(fds[1]) })
		tr.sockets = append(tr.sockets, fds)
		tr.Receive(uint64(FirstTag+i), fds[0], true)
	}
	tr.settle()
	return tr
}

// send writes up to size bytes to each of the first few sockets.
func (tr *traffic) send(sockets, size int) {
	data := make([]byte, size)
	for i := range sockets {
		_, _ = tr.random.Read(data)
		if n, err := unix.Write(tr.sockets[i][1], data); err == nil {
			tr.expected[i] = append(tr.expected[i], data[:n]...)
			tr.pending += n
		} else {
			require.ErrorIs(tr.t, err, unix.EAGAIN)
		}
	}
}

func (tr *traffic) round() (ready int) {
	ready = enter(tr.t, tr.Ring)
	for c, ok := tr.Next(); ok; c, ok = tr.Next() {
		i := c.Tag - FirstTag
		if data := tr.Received(c); data != nil {
			rest, found := bytes.CutPrefix(tr.expected[i], data.Bytes())
			require.True(tr.t, found, "wrong bytes from socket %d", i)
			tr.expected[i], tr.pending = rest, tr.pending-data.Len()
			data.Release()
		} else {
			require.EqualValues(tr.t, -int32(unix.ENOBUFS), c.Result)
			tr.starved++
		}
		if !c.More() {
			tr.Receive(c.Tag, tr.sockets[i][0], true)
		}
	}
	return ready
}

func (tr *traffic) settle() {
	for rounds := 0; tr.round() > 0 || tr.pending > 0; rounds++ {
		require.Less(tr.t, rounds, 10_000, "%d bytes never arrived", tr.pending)
	}
}

// burst puts every buffer into circulation and fills many.
func (tr *traffic) burst() {
	for tr.Buffers() < len(tr.buffers.entries) {
		tr.GrowBuffers()
	}
	for range 3 {
		tr.send(len(tr.sockets), tr.buffers.size)
		tr.settle()
	}
}

// held counts the buffers' resident pages and their chunks.
func (tr *traffic) held() (pages, chunks int) {
	memory := tr.buffers.memory
	resident := make([]byte, len(memory)/os.Getpagesize()+1)
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&memory[0])), uintptr(len(memory)), uintptr(unsafe.Pointer(&resident[0])))
	require.Zero(tr.t, errno)
	for _, flags := range resident {
		pages += int(flags & 1)
	}
	for _, buf := range tr.buffers.byID {
		if buf.chunk != nil {
			chunks++
		}
	}
	return pages, chunks
}

func TestTrimFreesTheBuffersOfABurst(t *testing.T) {
	for name, lightSenders := range map[string]int{"idle": 0, "light traffic": 3} {
		t.Run(name, func(t *testing.T) {
			tr := newTraffic(t, 200, testBufferSize)
			require.False(t, tr.HasSurplus())
			tr.burst()
			pages, chunks := tr.held()
			require.GreaterOrEqual(t, pages, 200)
			require.GreaterOrEqual(t, chunks, 200)
			for range 2 {
				require.True(t, tr.HasSurplus())
				tr.Trim()
				tr.send(lightSenders, 100)
				tr.settle()
			}
			pages, chunks = tr.held()
			assert.LessOrEqual(t, pages, 2*initialBuffers+1)
			assert.Zero(t, chunks)
			assert.Equal(t, initialBuffers, tr.Buffers())
			assert.False(t, tr.HasSurplus())
		})
	}
}

func TestTrimLeavesWhatSteadyTrafficNeeds(t *testing.T) {
	tr := newTraffic(t, 100, testBufferSize)
	tr.burst()
	interval := func() {
		tr.send(100, testBufferSize)
		tr.settle()
		tr.Trim()
	}
	// How many buffers this needs depends on how much the kernel does in one call.
	interval()
	interval()
	needed := tr.Buffers()
	tr.starved = 0
	for range 5 {
		interval()
		require.Equal(t, needed, tr.Buffers())
		require.Zero(t, tr.round(), "a sweep")
	}
	assert.Zero(t, tr.starved)
}

func TestTrimFreesTheBacklog(t *testing.T) {
	r := newRing(t, 8, 1, 64)
	pushNops(r, 0, 5000)
	enter(t, r)
	r.Trim() // with completions still to take
	expectNops(t, r, 0, 5000)
	require.True(t, r.HasSurplus())
	r.Trim()
	assert.Zero(t, cap(r.backlog)+cap(r.spilled))
	assert.False(t, r.HasSurplus())
}

func TestInterruptSurvivesASweep(t *testing.T) {
	tr := newTraffic(t, 0, testBufferSize)
	tr.GrowBuffers()
	tr.Trim()
	tr.settle()
	tr.Interrupt()
	assert.Equal(t, 1, tr.round())
}

func TestNoByteIsLostOrRepeatedAroundAShrink(t *testing.T) {
	for _, size := range []int{3, eventfdSize, 5000, testBufferSize} {
		tr, random := newTraffic(t, 40, size), rand.New(rand.NewPCG(1, uint64(size)))
		duringShrink := 0
		for range testenv.Size(1500) {
			switch random.IntN(8) {
			case 0:
				tr.GrowBuffers()
			case 1, 2:
				tr.Trim()
			case 3:
				tr.send(random.IntN(40), 1+random.IntN(size))
			default:
				tr.send(random.IntN(3), 1+random.IntN(2*size))
			}
			if tr.buffers.retiring > 0 && tr.pending > 0 {
				duringShrink++
			}
			tr.round()
		}
		tr.settle()
		for range 2 {
			tr.Trim()
			tr.settle()
		}
		assert.False(t, tr.HasSurplus())
		if size >= eventfdSize {
			assert.NotZero(t, duringShrink)
			assert.Len(t, tr.buffers.byID, initialBuffers)
		}
	}
}
