package browser

import (
	"bufio"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goace/goace/internal/testutil/wait"
)

type params map[string]any

// devTools is the client's end of the protocol: JSON messages, each ended by a zero byte.
type devTools struct {
	t                 testing.TB
	commands, replies *os.File
	reader            *bufio.Reader
	session           string // empty addresses the browser itself
	lastID            int
}

func newDevTools(t testing.TB, commands, replies *os.File) *devTools {
	return &devTools{t: t, commands: commands, replies: replies, reader: bufio.NewReader(replies)}
}

// call sends a command and waits for its result. It skips events.
func (d *devTools) call(method string, p params, result any) {
	d.t.Helper()
	d.lastID++
	command, err := json.Marshal(struct {
		ID      int    `json:"id"`
		Session string `json:"sessionId,omitempty"`
		Method  string `json:"method"`
		Params  params `json:"params"`
	}{d.lastID, d.session, method, p})
	require.NoError(d.t, err)
	deadline := time.Now().Add(wait.Limit)
	require.NoError(d.t, d.commands.SetWriteDeadline(deadline))
	require.NoError(d.t, d.replies.SetReadDeadline(deadline))
	_, err = d.commands.Write(append(command, 0))
	require.NoError(d.t, err, "%.300s", command)
	for {
		message, err := d.reader.ReadBytes(0)
		require.NoError(d.t, err, "%.300s", command)
		var reply struct {
			ID            int
			Result, Error json.RawMessage
		}
		require.NoError(d.t, json.Unmarshal(message[:len(message)-1], &reply))
		if reply.ID == d.lastID {
			require.Empty(d.t, string(reply.Error), "%.300s", command)
			require.NoError(d.t, json.Unmarshal(reply.Result, result))
			return
		}
	}
}
