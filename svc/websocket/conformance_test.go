package websocket

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/svc"
)

// cutsOf returns ways to divide input: whole, bytewise, and in two at every offset. A long
// input is cut only near its ends, and -short leaves out most offsets.
func cutsOf(input string) [][]string {
	cuts, near, step := [][]string{{input}}, 16, 1
	if len(input) < 400 {
		near = len(input)
		var bytewise []string
		for i := range len(input) {
			bytewise = append(bytewise, input[i:i+1])
		}
		cuts = append(cuts, bytewise)
	}
	if testing.Short() {
		step = 7
	}
	for i := 1; i < len(input); i += step {
		if i < near || len(input)-i < 3 {
			cuts = append(cuts, []string{input[:i], input[i:]})
		}
	}
	return cuts
}

func TestConformance(t *testing.T) {
	group := NewGroup(svc.GroupConfig{})
	for _, role := range []struct {
		name string
		peer wire
		open func(simulation, Config) simulatedPeer
	}{
		{"echo", fromClient, func(s simulation, cfg Config) simulatedPeer { return s.serve(cfg, "permessage-deflate", newEchoSpy()) }},
		{"group", fromClient, func(s simulation, cfg Config) simulatedPeer {
			return s.serve(cfg, "permessage-deflate", newMemberSpy(group))
		}},
		{"client", fromServer, func(s simulation, cfg Config) simulatedPeer { return s.dial(cfg, newEchoSpy()) }},
	} {
		t.Run(role.name, func(t *testing.T) {
			s := simulate(t)
			for _, c := range protocolCases(role.peer) {
				t.Run(c.name, func(t *testing.T) {
					for _, pieces := range cutsOf(c.input) {
						c.check(t, role.open(simulation{s.Engine, t}, Config{MaxMessage: caseLimit, Compress: c.compress}), pieces)
					}
				})
			}
		})
	}
}

func (c protocolCase) check(t *testing.T, p simulatedPeer, pieces []string) {
	defer p.Reset()
	for _, piece := range pieces {
		p.Send(piece)
	}
	if got := p.frames(); !slices.Equal(got, c.want) {
		t.Fatalf("in %d pieces, the first of %d bytes: got %.40q, want %.40q", len(pieces), len(pieces[0]), got, c.want)
	}
	last := c.want[len(c.want)-1]
	if !strings.HasPrefix(last, "close") {
		p.Send(p.close(NormalClosure, ""))
		p.expect("close 1000")
	}
	var fault error
	if code, _ := p.conn.PeerClose(); code == AbnormalClosure {
		fault = map[string]error{"close 1002": ErrProtocol, "close 1007": ErrInvalidData, "close 1009": ErrTooLarge}[last]
		require.Error(t, fault, "the peer's close frame was not recorded")
	}
	if p.wire == fromClient || fault != nil {
		require.Equal(t, io.EOF, p.ReadErr())
	} else {
		require.NoError(t, p.ReadErr(), "a client waits for the server to close")
	}
	p.CloseWrite()
	require.ErrorIs(t, p.cause(), fault)
}

// readEvents describes what a reader makes of input in pieces of the given size.
func readEvents(t *testing.T, r reader, input []byte, size int) (events []string) {
	defer r.release()
	for piece := range slices.Chunk(slices.Clone(input), size) {
		for len(piece) > 0 {
			used, e, err := r.next(piece)
			if err != nil {
				return append(events, err.Error())
			}
			require.Positive(t, used)
			if piece = piece[used:]; e.opcode == opContinuation {
				continue
			}
			require.LessOrEqual(t, len(e.payload), int(r.limit))
			if e.opcode == opText {
				require.Equal(t, strings.ToValidUTF8(string(e.payload), ""), string(e.payload))
			}
			events = append(events, fmt.Sprintf("%d %q", e.opcode, e.payload))
			r.finish()
		}
	}
	return events
}

// FuzzReader checks that neither the events nor the error depend on how input is cut.
func FuzzReader(f *testing.F) {
	for _, w := range []wire{fromClient, fromServer} {
		for i, c := range protocolCases(w) {
			if len(c.input) < 400 {
				f.Add([]byte(c.input), uint8(i%9), bool(w), c.compress)
			}
		}
	}
	f.Fuzz(func(t *testing.T, input []byte, size uint8, masked, compressed bool) {
		r := reader{limit: 300, masked: masked, compressed: compressed}
		require.Equal(t, readEvents(t, r, input, len(input)+1), readEvents(t, r, input, int(size)+1))
	})
}
