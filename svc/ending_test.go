package svc_test

import (
	"io"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// counting returns a probe that adds up its input. Read the count after the close.
func counting(bytes *int) *probe {
	return &probe{input: func(_ *svc.Conn, b *msgblock.Block) error {
		*bytes += len(consume(b))
		return nil
	}}
}

func TestKeyUpdatesThatCannotBeAnsweredDoNotStopInput(t *testing.T) {
	testenv.SkipIfShort(t, "it needs thousands of key updates")
	eachTLS(t, func(r *rig) {
		const updates = 4000 // their answers are more than a session may hold
		var heard int
		h := counting(&heard)
		c, tcp, out, in := r.connectRaw(svc.ConnConfig{}, h)
		require.NoError(r, c.CloseWrite())
		require.Equal(r, closeNotify, in.open(tcp))
		var records []byte
		for range updates {
			records = append(records, out.seal(handshakeRecord, updateRequest)...)
			out.update()
			records = append(records, out.seal(dataRecord, "x")...)
		}
		r.Peer(tcp).SendLastInBackground(append(records, out.seal(alertRecord, closeNotify)...))
		require.NoError(r, h.cause())
		assert.Equal(r, updates, heard)
	})
}

// Either sendfile or the loop's read may be the call that learns of the reset.
func TestResetDuringSendfileIsNoEndOfFile(t *testing.T) {
	eachPlain(t, func(r *rig) {
		const size = 64 << 20
		file, err := os.Create(filepath.Join(r.TempDir(), "sparse"))
		require.NoError(r, err)
		r.Cleanup(func() { _ = file.Close() })
		require.NoError(r, file.Truncate(size))
		for range 30 {
			eof, eofs := notifier()
			h := &probe{eof: eof}
			c, p := r.connect(svc.ConnConfig{}, h)
			require.NoError(r, c.SendFile(file, 0, size, nil))
			_, err := io.CopyN(io.Discard, p, 300<<10)
			require.NoError(r, err)
			p.Reset()
			require.ErrorIs(r, h.cause(), svc.ErrUnsent)
			require.Empty(r, eofs)
		}
	})
}

func TestShutdownFirstDeliversMoreThanOneRoundsShare(t *testing.T) {
	testenv.SkipOnWine(t, "it may report input some rounds after it has arrived")
	eachPlainWith(t, svc.Config{Loops: 1}, func(r *rig) {
		const arrived = 150_000
		var heard int
		h := r.watch(counting(&heard))
		c, other := r.adopt(svc.ServiceConfig{}, h)
		wait.For(r, h.opened)
		require.NoError(r, c.Post(func() error {
			defer r.Engine.Drain()
			_, err := other.Write(flood[:arrived])
			return err
		}))
		require.NoError(r, h.cause())
		assert.Equal(r, arrived, heard)
	})
}

// Such a loop frees its back end before it closes its connections.
func TestConnectionKeepsItsSocketWhenItsLoopIsAbandoned(t *testing.T) {
	eachPlain(t, func(r *rig) {
		h := &probe{close: func(c *svc.Conn) {
			assert.NoError(r, c.Control(func(int) error { return nil }))
			assert.NotZero(r, c.LocalAddr())
		}}
		c, p := r.connect(svc.ConnConfig{}, h)
		r.congest(c)
		require.NoError(r, c.Loop().Post(runtime.Goexit))
		require.NoError(r, r.Engine.Wait(wait.Context(r)))
		require.ErrorIs(r, h.cause(), svc.ErrUnsent)
		p.ExpectReset()
	})
}
