//go:build goacedebug

package proactor_test

import (
	"math/rand/v2"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/sys/inject"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestInjectedFaults(t *testing.T) {
	t.Run("passing", func(t *testing.T) {
		eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
			injected := 0
			defer inject.Install(func(_ int, _ inject.Direction, n int) (int, syscall.Errno) {
				injected++
				return 1 + rand.IntN(min(n, 500)), []syscall.Errno{syscall.EINTR, syscall.EAGAIN, syscall.ENOBUFS, syscall.ENOMEM, 0, 0, 0, 0}[rand.IntN(8)]
			})()
			want := noise(20_000)
			r.do(in.Write, singleBytes(want[:5000]))
			r.transmit(in, proactor.Transmission{File: tempFile(t, want), Offset: 5000})
			sameBytes(t, want, []byte(r.do(out.ReadFull, emptyViews(4, 5000)).ok()))
			assert.Greater(t, injected, 80)
		})
	})
	t.Run("fatal", func(t *testing.T) {
		eachStream(t, func(t *testing.T, r *rig, out, in *proactor.Handle) {
			r.do(in.Write, text("x")).ok()
			calls := 0
			defer inject.Install(func(int, inject.Direction, int) (int, syscall.Errno) {
				if calls++; calls == 1 {
					return 2, 0
				}
				return 0, syscall.EIO
			})()
			write := r.do(in.Write, text("abcde")).fails(syscall.EIO)
			assert.Equal(t, "cde", string(write.data))
			assert.EqualValues(t, 2, write.Moved)
			r.do(out.Read, msgblock.New(1)).fails(syscall.EIO)
			r.start(out.Receive).fails(syscall.EIO)
		})
	})
	t.Run("cancelled while short of memory", func(t *testing.T) {
		each(t, func(t *testing.T, r *rig) {
			defer inject.Install(func(int, inject.Direction, int) (int, syscall.Errno) { return 0, syscall.ENOMEM })()
			h, _ := r.pair()
			c := r.call()
			c.started(h.Write(text("x"), c.within(20*time.Millisecond))).fails(os.ErrDeadlineExceeded)
			assert.Less(t, r.rounds, 100)
		})
	})
}
