package websocket

import (
	"net/http"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDeflateNegotiation(t *testing.T) {
	const name, agreed = "permessage-deflate", "permessage-deflate; server_no_context_takeover; client_no_context_takeover"
	for offer, want := range map[string]string{
		name:                                   agreed,
		agreed:                                 agreed,
		name + "; client_max_window_bits":      agreed,
		name + ";client_max_window_bits = 9":   agreed,
		name + "; server_max_window_bits=8":    agreed + "; server_max_window_bits=8",
		name + `; server_max_window_bits="15"`: agreed + "; server_max_window_bits=15",
		"other, " + name:                       agreed,
		name + "; unknown, " + name + "; server_max_window_bits=10, " + name: agreed + "; server_max_window_bits=10",

		"":                                      "",
		`other; a="x, ` + name + `, y"`:         "",
		name + "=1":                             "",
		name + "; unknown":                      "",
		name + "; server_max_window_bits":       "",
		name + "; server_max_window_bits=7":     "",
		name + "; server_max_window_bits=16":    "",
		name + "; server_max_window_bits=09":    "",
		name + "; server_max_window_bits=+9":    "",
		name + `; server_max_window_bits="\`:    "",
		name + "; client_max_window_bits=":      "",
		name + "; client_max_window_bits=16":    "",
		name + "; server_no_context_takeover=1": "",
		name + "; client_no_context_takeover=1": "",
		agreed + "; server_no_context_takeover": "",
	} {
		for _, compress := range []bool{true, false} {
			var c Conn
			u, request := Upgrader{cfg: Config{Compress: compress}}, http.Header{}
			request.Set(extensionsField, offer)
			_, rest, _ := strings.Cut(string(u.agree(&c, http.Header{}, request)), extensionsField+": ")
			if !compress {
				want = ""
			}
			require.Equal(t, want, strings.TrimSpace(rest), offer)
			require.Equal(t, want != "", c.encoding.windowBits != 0, offer)
		}
	}
}

func TestInflatingStopsAtTheLimit(t *testing.T) {
	const limit = 1000
	bomb := fromClient.frame(0xc2, deflated(strings.Repeat("\x00", 1<<20)))
	r := reader{limit: limit, masked: true, compressed: true}
	defer r.release()
	_, _, err := r.next([]byte(bomb))
	require.ErrorContains(t, err, "inflates to more than 1000")
	require.Len(t, r.partial.message.bytes(), limit)
}

func TestDeclaredLengthReservesNoMemory(t *testing.T) {
	r := reader{limit: 1 << 30}
	defer r.release()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, _, err := r.next([]byte(fromServer.header(0x82, 1<<30) + "x"))
	runtime.ReadMemStats(&after)
	require.NoError(t, err)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(16<<20))
}

func TestInflatingSharesTheLoop(t *testing.T) {
	var order []string
	p := simulate(t).serve(Config{Compress: true}, "permessage-deflate", newSpy(func(w *Writer, _ Type, _ []byte) error {
		order = append(order, "message")
		return w.Conn().Socket().Post(func() error { order = append(order, "other work"); return nil })
	}))
	p.Send(strings.Repeat(p.frame(0xc2, deflated(strings.Repeat("x", inflateShare))), 2))
	require.Equal(t, []string{"message", "other work", "message", "other work"}, order)
}
