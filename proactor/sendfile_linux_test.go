package proactor_test

import (
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goace/goace/internal/sys/inject"
	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/leakcheck"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func refuseSendfile(t *testing.T, errno syscall.Errno, where uintptr) {
	const sendfile64 = 239 // which 386 and arm call; package unix has no name for it elsewhere
	call := uint32(unix.SYS_SENDFILE)
	if runtime.GOARCH == "386" || runtime.GOARCH == "arm" {
		call = sendfile64
	}
	refuse(t, call, errno, where)
}

// framed is a transmission of a new file, with the bytes that it should produce.
func framed(t *testing.T) (_ proactor.Transmission, want []byte) {
	content := noise(plenty)
	return proactor.Transmission{File: tempFile(t, content), Header: text("head"), Trailer: text("tail")},
		slices.Concat([]byte("head"), content, []byte("tail"))
}

func checkWholeTransmission(t *testing.T, r *rig) {
	h, peer := r.tcp()
	what, want := framed(t)
	transmit := r.transmit(h, what)
	sameBytes(t, want, []byte(r.do(r.adopt(peer).ReadFull, msgblock.New(len(want))).ok()))
	transmit.ok()
	assert.EqualValues(t, len(want), transmit.Moved)
}

// receiveSome runs the loop until the peer has read well into the file.
func receiveSome(r *rig, peer net.Conn) []byte {
	got, finished := make([]byte, 200_000), false
	go func() {
		_, err := io.ReadFull(peer, got)
		assert.NoError(r.t, errors.Join(err, r.Post(func() { finished = true })))
	}()
	r.until(func() bool { return finished })
	return got
}

func TestTransmitFileCallsSendfile(t *testing.T) {
	inChild(t, func() {
		refuseSendfile(t, unix.EIO, allThreads)
		each(t, func(t *testing.T, r *rig) {
			h, _ := r.tcp()
			what, _ := framed(t)
			assert.EqualValues(t, len("head"), r.transmit(h, what).fails(unix.EIO).Moved)
			r.do(h.Write, text("the socket still works")).ok()
		})
	})
}

func TestSendfileIsNotCalledOnTheLoop(t *testing.T) {
	inChild(t, func() {
		runtime.LockOSThread()                  // this thread is the loop, except with io_uring
		refuseSendfile(t, unix.EIO, thisThread) // here first, where it may skip the test
		for _, backend := range enginetest.Backends() {
			r, filtered := newRig(t, proactor.Config{Backend: backend}), false
			require.NoError(t, r.Post(func() {
				refuseSendfile(t, unix.EIO, thisThread)
				filtered = true
			}))
			r.until(func() bool { return filtered })
			checkWholeTransmission(t, r)
		}
	})
}

func TestTransmitFileCopiesWhenSendfileIsRefused(t *testing.T) {
	inChild(t, func() {
		refuseSendfile(t, unix.ENOSYS, allThreads)
		each(t, checkWholeTransmission)
	})
}

func TestTransmitFileCopiesWhenOutOfDescriptors(t *testing.T) {
	inChild(t, func() {
		refuseSendfile(t, unix.EIO, allThreads) // so that only copying can succeed
		each(t, func(t *testing.T, r *rig) {
			h, peer := r.tcp()
			what, want := framed(t)
			out := r.adopt(peer)
			r.transmit(h, what)
			var usual unix.Rlimit
			require.NoError(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &usual))
			require.NoError(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 4, Max: usual.Max}))
			defer func() { require.NoError(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &usual)) }()
			sameBytes(t, want, []byte(r.do(out.ReadFull, msgblock.New(len(want))).ok()))
		})
	})
}

func TestCopyingResumesWhereSendfileGaveUp(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		h, peer := r.tcp()
		what, want := framed(t)
		transmit := r.transmit(h, what)
		got := receiveSome(r, peer)
		require.NoError(t, unix.SetNonblock(h.FD(), false))
		got = append(got, r.do(r.adopt(peer).ReadFull, msgblock.New(len(want)-len(got))).ok()...)
		sameBytes(t, want, got)
		transmit.ok()
		assert.EqualValues(t, len(want), transmit.Moved)
	})
}

func TestInterruptedSendfileCountsExactlyAndLeaksNothing(t *testing.T) {
	for cause, interrupt := range map[error]func(*rig, *proactor.Handle, *call){
		proactor.ErrCanceled:     func(_ *rig, _ *proactor.Handle, c *call) { c.op.Cancel() },
		proactor.ErrHandleClosed: func(_ *rig, h *proactor.Handle, _ *call) { _ = h.Close() },
		proactor.ErrClosed:       func(r *rig, _ *proactor.Handle, _ *call) { _ = r.Close() },
		os.ErrDeadlineExceeded:   nil,
	} {
		for _, backend := range enginetest.Backends() {
			t.Run(cause.Error()+"/"+backend.String(), func(t *testing.T) {
				what, want := framed(t)
				before := leakcheck.Descriptors()
				r := newRig(t, proactor.Config{Backend: backend})
				h, peer := r.tcp()
				c := r.call()
				var got []byte
				if interrupt == nil {
					c.started(h.TransmitFile(what, c.within(100*time.Millisecond)))
				} else {
					c.started(h.TransmitFile(what, c.request()))
					got = receiveSome(r, peer)
					interrupt(r, h, c)
				}
				assert.Less(t, c.fails(cause).Moved, c.Requested)
				require.NoError(t, r.Close())

				rest, err := io.ReadAll(peer) // ends only if the duplicate is closed too
				require.NoError(t, errors.Join(err, peer.Close()))
				sameBytes(t, want[:c.Moved], append(got, rest...))
				assert.Equal(t, before, leakcheck.Descriptors())
			})
		}
	}
}

func TestFileShrinksDuringSendfile(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		const shorter = plenty - 8192
		h, peer := r.tcp()
		what, want := framed(t)
		transmit := r.transmit(h, what)
		got := receiveSome(r, peer)
		require.NoError(t, what.File.Truncate(shorter))
		want = want[:len("head")+shorter]
		sameBytes(t, want, append(got, r.do(r.adopt(peer).ReadFull, msgblock.New(len(want)-len(got))).ok()...))
		assert.EqualValues(t, len(want), transmit.fails(io.ErrUnexpectedEOF).Moved)
	})
}

func TestStalledPeersHoldNoDiskThread(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		file := tempFile(t, noise(plenty))
		for range proactor.DiskThreads + 1 {
			h, peer := r.tcp()
			r.transmit(h, proactor.Transmission{File: file})
			receiveSome(r, peer)
		}
		checkWholeTransmission(t, r)
	})
}

func TestSendfileWaitsForADiskThreadAndCanBeCancelledMeanwhile(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		release := proactor.OccupyDiskThreads(r.Proactor)
		h, _ := r.tcp()
		c := r.call()
		c.started(h.TransmitFile(proactor.Transmission{File: tempFile(t, noise(plenty))}, c.within(50*time.Millisecond)))
		assert.Zero(t, c.fails(os.ErrDeadlineExceeded).Moved)
		release()
		checkWholeTransmission(t, r)
	})
}

func TestSendfileSurvivesInjectedFaults(t *testing.T) {
	if !inject.Enabled {
		t.Skip("needs the build tag goacedebug")
	}
	each(t, func(t *testing.T, r *rig) {
		faults := make(chan syscall.Errno, 4)
		for _, errno := range []syscall.Errno{unix.EINTR, unix.EAGAIN, unix.ENOBUFS, unix.ENOMEM} {
			faults <- errno
		}
		close(faults)
		defer inject.Install(func(_ int, d inject.Direction, n int) (int, syscall.Errno) {
			if d == inject.Write && n > 128<<10 { // more than copying ever offers
				return 10_000, <-faults
			}
			return n, 0
		})()
		checkWholeTransmission(t, r)
		assert.Empty(t, faults)
	})
}
