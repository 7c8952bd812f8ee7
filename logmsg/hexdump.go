package logmsg

import (
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/goace/goace/logmsg/internal/callsite"
	"github.com/goace/goace/logmsg/internal/cformat"
)

// HexDump logs data at priority p as one record, in ACE's layout of 16 bytes a
// line, under a heading that starts with label unless that is empty. If the dump
// would pass [Config.MaxRecord], the heading says how many bytes are shown.
func (l *Logger) HexDump(p Priority, label string, data []byte) {
	if !l.Logs(p) {
		return
	}
	const (
		perLine     = 16
		hexWidth    = 3*perLine + 3
		lineSize    = hexWidth + perLine + 4 // escaping adds a little in JSON
		headingSize = 80
	)
	e := l.begin(p, callsite.Caller(callsite.ReturnAddress()), time.Now())
	if label != "" {
		e.setMessage(label)
		e.text = append(e.text, " - "...)
	}
	fits := max(l.shared.maxRecord-len(e.text)-headingSize, 0) / lineSize * perLine
	e.text = fmt.Appendf(e.text, "HEXDUMP %d bytes", len(data))
	if len(data) > fits {
		data = data[:fits]
		e.text = fmt.Appendf(e.text, " (showing first %d bytes)", fits)
	}
	e.newline()
	for row := range slices.Chunk(data, perLine) {
		start := len(e.text)
		for i := range row {
			if i == perLine/2 {
				e.text = append(e.text, ' ')
			}
			e.text = append(hex.AppendEncode(e.text, row[i:i+1]), ' ')
		}
		e.text = cformat.Repeat(e.text, ' ', start+hexWidth-len(e.text))
		for _, c := range row {
			if c < ' ' || c > '~' {
				c = '.'
			}
			e.text = append(e.text, c)
		}
		e.text = cformat.Repeat(e.text, ' ', perLine-len(row))
		e.newline()
	}
	l.finish(e, nil)
}
