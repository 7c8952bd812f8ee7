package svc_test

import (
	"bufio"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"encoding/hex"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/testenv"
	"github.com/goace/goace/internal/testutil/wait"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// These tests write TLS 1.3 records themselves (RFC 8446), since crypto/tls
// neither starts a key update nor divides a message.

const (
	alertRecord, handshakeRecord, dataRecord = 21, 22, 23

	updateRequest, updateAnswer = "\x18\x00\x00\x01\x01", "\x18\x00\x00\x01\x00"
	closeNotify                 = "\x01\x00"
)

// A recordKey protects one direction with TLS_AES_128_GCM_SHA256.
type recordKey struct {
	t        *testing.T
	secret   []byte
	sequence uint64
}

func (k *recordKey) expand(label string, size int) []byte {
	info := append([]byte{0, byte(size), byte(6 + len(label))}, "tls13 "+label+"\x00"...)
	key, err := hkdf.Expand(sha256.New, k.secret, string(info), size)
	require.NoError(k.t, err)
	return key
}

func (k *recordKey) update() { k.secret, k.sequence = k.expand("traffic upd", sha256.Size), 0 }

func (k *recordKey) next() (aead cipher.AEAD, nonce []byte) {
	block, err := aes.NewCipher(k.expand("key", 16))
	require.NoError(k.t, err)
	aead, err = cipher.NewGCM(block)
	require.NoError(k.t, err)
	nonce = k.expand("iv", 12)
	binary.BigEndian.PutUint64(nonce[4:], binary.BigEndian.Uint64(nonce[4:])^k.sequence)
	k.sequence++
	return aead, nonce
}

func (k *recordKey) seal(kind byte, content string) []byte {
	aead, nonce := k.next()
	header := binary.BigEndian.AppendUint16([]byte{dataRecord, 3, 3}, uint16(len(content)+1+aead.Overhead()))
	return aead.Seal(slices.Clone(header), nonce, append([]byte(content), kind), header)
}

// open reads a record, and follows a key update.
func (k *recordKey) open(from io.Reader) string {
	header := make([]byte, 5)
	_, err := io.ReadFull(from, header)
	require.NoError(k.t, err)
	record := make([]byte, binary.BigEndian.Uint16(header[3:]))
	_, err = io.ReadFull(from, record)
	require.NoError(k.t, err)
	aead, nonce := k.next()
	record, err = aead.Open(nil, nonce, record, header)
	require.NoError(k.t, err)
	content := string(record[:len(record)-1])
	if record[len(record)-1] == handshakeRecord && content == updateAnswer {
		k.update()
	}
	return content
}

// connectRaw is connect for a test that goes on with records of its own.
func (r *rig) connectRaw(cfg svc.ConnConfig, h *probe) (c *svc.Conn, tcp *net.TCPConn, out, in *recordKey) {
	r.Helper()
	var secrets strings.Builder
	r.ClientTLS.KeyLogWriter, r.ServerTLS.SessionTicketsDisabled = &secrets, true
	c, p := r.connect(cfg, h)
	if c.TLS().CipherSuite != tls.TLS_AES_128_GCM_SHA256 {
		testenv.Missing(r, "crypto/tls prefers ChaCha20 on this processor")
	}
	key := func(side string) *recordKey {
		_, line, _ := strings.Cut(secrets.String(), side+"_TRAFFIC_SECRET_0")
		secret, err := hex.DecodeString(strings.Fields(line)[1])
		require.NoError(r, err)
		return &recordKey{t: r.T, secret: secret}
	}
	return c, p.TCP, key("CLIENT"), key("SERVER")
}

// trickle writes each byte only when the engine has read the one before.
type trickle struct {
	net.Conn
	rig *rig
}

func (c trickle) Write(p []byte) (int, error) {
	for i := range p {
		before := c.rig.Engine.Stats().BytesIn
		if _, err := c.Conn.Write(p[i : i+1]); err != nil {
			return i, err
		}
		wait.Until(c.rig, func() bool { return c.rig.Engine.Stats().BytesIn != before })
	}
	return len(p), nil
}

func TestHandshakeAndTicketsArriveAByteAtATime(t *testing.T) {
	testenv.SkipIfShort(t, "it makes a round trip for each byte")
	eachVersion(t, func(r *rig) {
		r.ClientTLS.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		r.ClientTLS.CurvePreferences = []tls.CurveID{tls.X25519} // for short messages
		for _, resumed := range []bool{false, true} {
			h := new(probe)
			_, p := r.dialOut(r.ClientTLS, h)
			p.Conn = tls.Server(trickle{p.TCP, r}, r.ServerTLS)
			p.Send("behind the ticket")
			h.Expect("behind the ticket")
			assert.Equal(r, resumed, wait.For(r, h.opened).TLS().DidResume)
		}
	})
}

func TestKeyUpdatesArriveAByteAtATime(t *testing.T) {
	eachTLS(t, func(r *rig) {
		_, tcp, out, in := r.connectRaw(svc.ConnConfig{}, echoing())
		for _, perRecord := range []int{len(updateRequest), 1} {
			var wire []byte
			for piece := range slices.Chunk([]byte(updateRequest), perRecord) {
				wire = append(wire, out.seal(handshakeRecord, string(piece))...)
			}
			_, err := trickle{tcp, r}.Write(wire)
			require.NoError(r, err)
			require.Equal(r, updateAnswer, in.open(tcp))
			out.update()
			_, err = trickle{tcp, r}.Write(out.seal(dataRecord, "new keys"))
			require.NoError(r, err)
			require.Equal(r, "new keys", in.open(tcp))
		}
	})
}

func TestKeyUpdateAfterCloseWriteDoesNotCutInputShort(t *testing.T) {
	eachTLS(t, func(r *rig) {
		h := new(probe)
		c, tcp, out, in := r.connectRaw(svc.ConnConfig{}, h)
		require.NoError(r, c.CloseWrite())
		require.Equal(r, closeNotify, in.open(tcp))
		r.awaitRounds(c)
		_, err := tcp.Write(out.seal(handshakeRecord, updateRequest))
		require.NoError(r, err)
		r.awaitRounds(c)
		out.update()
		_, err = tcp.Write(slices.Concat(out.seal(dataRecord, "still heard"), out.seal(alertRecord, closeNotify)))
		require.NoError(r, err)
		require.NoError(r, h.cause())
		h.Expect("still heard")
	})
}

func TestUnreadAnswersToKeyUpdatesDoNotStallInputForGood(t *testing.T) {
	testenv.SkipIfShort(t, "it needs thousands of key updates")
	const updates = 3000 // whose answers exceed what a session holds
	eachTLS(t, func(r *rig) {
		var heard atomic.Int64
		h := &probe{input: func(_ *svc.Conn, b *msgblock.Block) error {
			heard.Add(int64(len(consume(b))))
			return nil
		}}
		c, tcp, out, in := r.connectRaw(svc.ConnConfig{HighWater: 4 * len(flood)}, h)
		r.congest(c)
		var wire []byte
		for range updates {
			wire = append(wire, out.seal(handshakeRecord, updateRequest)...)
			out.update()
			wire = append(wire, out.seal(dataRecord, "x")...)
		}
		r.Peer(tcp).SendLastInBackground(append(wire, out.seal(alertRecord, closeNotify)...))
		wait.Until(r, func() bool { return heard.Load() > updates/2 })
		r.awaitRounds(c)
		for records := bufio.NewReader(tcp); in.open(records) != closeNotify; {
			continue
		}
		require.NoError(r, h.cause())
		assert.EqualValues(r, updates, heard.Load())
	})
}

func TestProtocolErrorBehindDataIsNotForgotten(t *testing.T) {
	eachTLS(t, func(r *rig) {
		h := new(probe)
		_, tcp, out, _ := r.connectRaw(svc.ConnConfig{}, h)
		const finished = "\x14\x00\x00\x00"
		_, err := tcp.Write(slices.Concat(out.seal(dataRecord, "good"), out.seal(handshakeRecord, finished), out.seal(dataRecord, "bad")))
		require.NoError(r, err)
		require.ErrorContains(r, h.cause(), "unexpected")
		h.Expect("good")
		assert.Empty(r, h.inputs)
	})
}
