package ring

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Tags from FirstTag up are the caller's.
const (
	ignoredTag = iota
	wakeTag
	sweepTag
	FirstTag
)

// completionsPerEntry leaves room for multishot requests, which complete many times.
const completionsPerEntry = 8

// eventfdSize is the length of every read and write of an eventfd.
const eventfdSize = 8

// A Ring is one io_uring instance with its receive buffers.
type Ring struct {
	fd, wakeFD int
	mappings   [][]byte

	sqHead, sqTail, sqFlags *atomic.Uint32
	sqes                    []sqe
	tail                    uint32 // not yet published
	backlog                 []sqe  // requests that wait for a place in sqes

	cqHead, cqTail *atomic.Uint32
	cqes           []Completion
	head           uint32       // not yet published
	spilled        []Completion // taken out of cqes to make room, and older than those in it
	nextSpilled    int
	drained        bool // the last call of the kernel brought nothing

	buffers buffers

	// The arguments of sleep's system call are here because a goroutine's stack may
	// move.
	wait    waitArg
	timeout timespec
}

// The kernel frees a ring some time after Close, and until then it counts
// against the user's RLIMIT_MEMLOCK.
const (
	freeingTime  = 2 * time.Second
	freeingPause = 5 * time.Millisecond
)

// freedBy is when all the rings that this process has closed should be gone.
var freedBy atomic.Pointer[time.Time]

// New makes a ring for the calling thread, which must be locked. The numbers of
// entries and of buffers are powers of two, at most 32,768. If it lacks memory
// that closed rings may still hold, it waits for that, up to two seconds.
func New(entries, maxBuffers, bufferSize int) (*Ring, error) {
	deadline := freedBy.Load()
	for r := (&Ring{fd: -1, wakeFD: -1}); ; time.Sleep(freeingPause) {
		err := r.open(entries, maxBuffers, bufferSize)
		if err == nil {
			return r, nil
		}
		r.free()
		if !errors.Is(err, unix.ENOMEM) || deadline == nil || time.Now().After(*deadline) {
			return nil, addHint(err)
		}
	}
}

func addHint(err error) error {
	switch {
	case errors.Is(err, unix.EPERM), errors.Is(err, unix.EACCES):
		return fmt.Errorf("%w (a seccomp filter or kernel.io_uring_disabled forbids it)", err)
	case errors.Is(err, unix.ENOSYS):
		return fmt.Errorf("%w (the kernel lacks it, or a seccomp filter hides it)", err)
	case errors.Is(err, unix.EINVAL):
		return fmt.Errorf("%w (it needs Linux 6.1)", err)
	case errors.Is(err, unix.ENOMEM):
		return fmt.Errorf("%w (rings count against RLIMIT_MEMLOCK)", err)
	}
	return err
}

func (r *Ring) open(entries, maxBuffers, bufferSize int) (err error) {
	p := params{
		cqEntries: uint32(entries * completionsPerEntry),
		flags:     setupCQSize | setupClamp | setupSubmitAll | setupTaskrunFlag | setupSingleIssuer | setupDeferTaskrun,
	}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, uintptr(entries), uintptr(unsafe.Pointer(&p)), 0)
	if errno != 0 {
		return os.NewSyscallError("io_uring_setup", errno)
	}
	r.fd = int(fd)
	if err := r.mapQueues(&p); err != nil {
		return err
	}
	if err := r.provideBuffers(maxBuffers, bufferSize); err != nil {
		return err
	}
	if r.wakeFD, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK|unix.EFD_SEMAPHORE); err != nil {
		return os.NewSyscallError("eventfd", err)
	}
	r.watchWakes()
	_, err = r.Enter(0) // a seccomp filter may refuse only this call
	return err
}

func (r *Ring) mapQueues(p *params) error {
	size := max(p.sq.array+p.sqEntries*4, p.cq.cqes+p.cqEntries*uint32(unsafe.Sizeof(Completion{})))
	rings, err := r.mmap(r.fd, offsetRings, int(size), unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return err
	}
	sqes, err := r.mmap(r.fd, offsetSQEs, int(p.sqEntries)*int(unsafe.Sizeof(sqe{})), unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return err
	}
	word := func(offset uint32) *atomic.Uint32 { return &sliceOf[atomic.Uint32](rings[offset:], 1)[0] }
	r.sqHead, r.sqTail, r.sqFlags = word(p.sq.head), word(p.sq.tail), word(p.sq.flags)
	r.cqHead, r.cqTail = word(p.cq.head), word(p.cq.tail)
	r.sqes, r.cqes = sliceOf[sqe](sqes, int(p.sqEntries)), sliceOf[Completion](rings[p.cq.cqes:], int(p.cqEntries))
	order := sliceOf[uint32](rings[p.sq.array:], len(r.sqes))
	for i := range order {
		order[i] = uint32(i)
	}
	return nil
}

func (r *Ring) mmap(fd int, offset int64, size, flags int) ([]byte, error) {
	memory, err := unix.Mmap(fd, offset, size, unix.PROT_READ|unix.PROT_WRITE, flags)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	r.mappings = append(r.mappings, memory)
	return memory, nil
}

func sliceOf[T any](memory []byte, n int) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), n)
}

func address[T any](p *T) uint64 { return uint64(uintptr(unsafe.Pointer(p))) }

// watchWakes starts a multishot poll of the eventfd. Each write to it then brings a
// completion, so Interrupt works without the eventfd being read.
func (r *Ring) watchWakes() {
	r.push(sqe{opcode: opPollAdd, fd: int32(r.wakeFD), len: pollMultishot, opFlags: pollMask(unix.POLLIN), tag: wakeTag})
}

// Interrupt makes the present or the next Enter return.
func (r *Ring) Interrupt() { r.addWakes(1) }

func (r *Ring) addWakes(n int) {
	var value [eventfdSize]byte
	binary.NativeEndian.PutUint64(value[:], uint64(n))
	_, _ = unix.Write(r.wakeFD, value[:]) // fails only when the counter is full
}

// Close frees the ring. Every request must have had its last completion.
func (r *Ring) Close() {
	r.free()
	freedBy.Store(new(time.Now().Add(freeingTime)))
}

func (r *Ring) free() {
	for _, fd := range []int{r.fd, r.wakeFD} {
		if fd >= 0 {
			_ = unix.Close(fd)
		}
	}
	for _, memory := range r.mappings {
		_ = unix.Munmap(memory)
	}
	*r = Ring{fd: -1, wakeFD: -1}
}
