package ring

// The kernel's interface, from linux/io_uring.h.

const (
	setupCQSize       = 1 << 3
	setupClamp        = 1 << 4
	setupSubmitAll    = 1 << 7
	setupTaskrunFlag  = 1 << 9
	setupSingleIssuer = 1 << 12
	setupDeferTaskrun = 1 << 13

	offsetRings = 0
	offsetSQEs  = 0x10000000

	sqOverflow = 1 << 1
	sqTaskrun  = 1 << 2

	enterGetEvents = 1 << 0
	enterExtArg    = 1 << 3

	registerBufferRing = 22

	opNop     = 0
	opReadv   = 1
	opWritev  = 2
	opPollAdd = 6
	opSendmsg = 9
	opRecvmsg = 10
	opAccept  = 13
	opCancel  = 14
	opRead    = 22
	opSend    = 26
	opRecv    = 27

	sqeBufferSelect = 1 << 5
	sqeSkipSuccess  = 1 << 6

	recvMultishot = 1 << 1
	pollMultishot = 1 << 0

	cqeBuffer      = 1 << 0
	cqeMore        = 1 << 1
	cqeBufferShift = 16
)

type params struct {
	sqEntries, cqEntries, flags uint32
	_                           [7]uint32
	sq                          struct {
		head, tail, mask, entries, flags, dropped, array uint32
		_                                                [3]uint32
	}
	cq struct {
		head, tail, mask, entries, overflow, cqes, flags uint32
		_                                                [3]uint32
	}
}

type sqe struct {
	opcode, flags uint8
	ioprio        uint16
	fd            int32
	offset, addr  uint64
	len, opFlags  uint32
	tag           uint64
	_             [3]uint64 // the first field here selects buffer group 0
}

// A Completion is the kernel's answer to a request.
type Completion struct {
	Tag    uint64
	Result int32 // a count or a descriptor, or an errno negated
	flags  uint32
}

// More reports whether the request will complete again.
func (c Completion) More() bool { return c.flags&cqeMore != 0 }

type waitArg struct {
	_       [2]uint64
	timeout uint64
}

type timespec struct{ sec, nsec int64 }

type bufferRingArg struct {
	addr    uint64
	entries uint32
	_       [7]uint32
}

type bufferEntry struct {
	addr uint64
	len  uint32
	// The buffer's id in 16 bits and then, in the first entry, the ring's tail.
	idAndTail uint32
}
