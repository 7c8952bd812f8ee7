//go:build linux || windows

package main

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/enginetest"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/module/frame"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func eachServer(t *testing.T, test func(*testing.T, *exampletest.Server)) {
	t.Parallel()
	exampletest.EachEngine(t, func(t *testing.T, engine string) {
		server := exampletest.Self(t).Serve(t, "-engine", engine, "-report", "10ms")
		require.Equal(t, engine, server.Engine)
		test(t, server)
	})
}

type record struct {
	Message, Peer string
	Base64        []byte
}

// stop requires a clean exit, and returns each peer's records.
func stop(t *testing.T, server *exampletest.Server) map[string][]record {
	t.Helper()
	records := map[string][]record{}
	for line := range strings.Lines(server.Stop().Stdout) {
		var r record
		require.NoError(t, json.Unmarshal([]byte(line), &r))
		records[r.Peer] = append(records[r.Peer], r)
	}
	return records
}

func TestSignalLosesNoRecordAndEachClientsOrderHolds(t *testing.T) {
	eachServer(t, func(t *testing.T, server *exampletest.Server) {
		want := map[string][]record{}
		for client := range 4 {
			conn := enginetest.Dial(t, server.Addr)
			peer := conn.LocalAddr().String()
			var frames []byte
			for i := range 500 {
				text := fmt.Sprintf("client %d, record %d", client, i)
				frames = append(frames, exampletest.Frame([]byte(text))...)
				want[peer] = append(want[peer], record{Message: text, Peer: peer})
			}
			if exampletest.Send(t, conn, frames); client > 0 {
				require.NoError(t, conn.Close())
			}
		}
		assert.Equal(t, want, stop(t, server))
		assert.Contains(t, server.Stderr(), "4 clients, 2000 records")
	})
}

func TestTextIsUnaltered(t *testing.T) {
	eachServer(t, func(t *testing.T, server *exampletest.Server) {
		conn := enginetest.Dial(t, server.Addr)
		peer := conn.LocalAddr().String()
		texts := []string{"", "100%s %n %T", "two\nlines\n", "\"},{\"peer\":\"x\x00\x1b[2J", "žluťoučký 🐎", strings.Repeat("\x01", 200<<10)}
		for _, text := range append(texts, "bad \xff") {
			exampletest.Send(t, conn, exampletest.Frame([]byte(text)))
		}
		require.NoError(t, conn.Close())
		got := stop(t, server)[peer]
		require.Len(t, got, len(texts)+1)
		for i, text := range texts {
			enginetest.RequireSame(t, text, got[i].Message)
		}
		assert.Equal(t, record{"bad \ufffd", peer, []byte("bad \xff")}, got[len(texts)])
	})
}

func TestOversizedFrameClosesOnlyItsClientAndATimerReportsIt(t *testing.T) {
	eachServer(t, func(t *testing.T, server *exampletest.Server) {
		good, bad := enginetest.Dial(t, server.Addr), enginetest.Dial(t, server.Addr)
		exampletest.Send(t, bad, binary.BigEndian.AppendUint32(nil, frame.DefaultMax+1))
		exampletest.ExpectEOF(t, bad)
		server.Await(`closed a client: .*` + bad.LocalAddr().String() + `.*too large`)
		exampletest.Send(t, good, exampletest.Frame([]byte("still here")))
		server.Await(`2 clients, 1 records, 10 bytes, 1 errors`)
		require.NoError(t, good.Close())
		assert.Len(t, stop(t, server), 1)
	})
}
