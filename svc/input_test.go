package svc

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/buf/framing"
	"github.com/goace/goace/msgblock"
)

func TestInputCountsPausesApartFromItsFlags(t *testing.T) {
	var in input
	in.set(awaitsRound)
	in.resume() // is not saved up
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			for range 1000 {
				in.pause()
				in.pause()
				in.resume()
			}
		})
	}
	all.Wait()
	for range 4000 {
		require.False(t, in.flowing(false))
		in.resume()
	}
	assert.True(t, in.flowing(false))
	assert.EqualValues(t, awaitsRound, in.word.Load())

	in.set(pauses)
	in.pause()
	assert.Equal(t, uint32(pauses|awaitsRound), in.word.Load(), "the count overflowed")
}

func TestWhatHoldsInputBack(t *testing.T) {
	for flag, flows := range map[inputFlag]bool{
		upgrading: false, shutdownDue: false, mailboxFull: false,
		keepReading: true, peerEnded: true, inputEnded: true, awaitsRound: true,
	} {
		var in input
		in.set(flag)
		assert.Equal(t, flows, in.flowing(false), "flag %b", flag)
		assert.Equal(t, flag == keepReading, in.flowing(true), "flag %b in congestion", flag)
		in.clear(flag)
		assert.True(t, in.flowing(false))
	}
}

func TestInputShareRunsOutByBytesOrMessagesAndComesBackNextRound(t *testing.T) {
	var in input
	in.charge(1, inputShare-messageCost, 0)
	require.True(t, in.hasShare(1))
	in.charge(1, 0, 1)
	require.False(t, in.hasShare(1))
	require.Positive(t, in.messagesLeft(1), "the last piece's messages are still delivered")
	in.charge(1, 0, in.messagesLeft(1))
	assert.Zero(t, in.messagesLeft(1))
	for range 100 {
		in.charge(1, 1<<30, 0)
		require.False(t, in.hasShare(1), "the count overflowed")
	}
	assert.True(t, in.hasShare(2))
	in.charge(2, 1<<30, 0)
	assert.Positive(t, in.messagesLeft(2), "one huge piece would never be delivered")
}

func TestInputKeepsItsBufferOnlyWhileItHoldsBytes(t *testing.T) {
	var in input
	format := framing.LF()
	require.Empty(t, in.peek())
	in.hold(format, msgblock.CopyString("one\ntw"))
	in.shrink()
	assert.Equal(t, "one\ntw", string(in.peek()))
	assert.Equal(t, 6, in.held())

	in.decoder(format).Feed(in.takePiece())
	b, err := in.decoder(format).Next()
	require.NoError(t, err)
	assert.Equal(t, "one", textOf(b))
	in.shrink()
	assert.Equal(t, []int{0, 2}, []int{in.held(), in.inDecoder()})

	msg, _, _ := in.decoder(format).Cut([]byte("o\n"))
	assert.Equal(t, "two", string(msg))
	in.shrink()
	assert.Nil(t, in.buffer)
}

func TestReleasedInputLeavesNothingForTheNextConnection(t *testing.T) {
	var first, next input
	first.hold(framing.LF(), msgblock.CopyString("held"))
	first.decoder(framing.LF()).Feed(msgblock.CopyString("partial"))
	first.decoder(framing.LF()).End()
	first.release()
	defer next.release()
	msg, _, err := next.decoder(framing.Fixed(2)).Cut([]byte("ab"))
	require.NoError(t, err)
	assert.Equal(t, "ab", string(msg))
	assert.Zero(t, next.held())
}
