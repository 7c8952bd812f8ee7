package main

import (
	"strconv"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/svc"
)

// A reply is the answer to one command. If it is a large string, text holds only the
// header, so that clients that read slowly share the string and hold no copy of it.
type reply struct{ text, large []byte }

func (r reply) send(w *svc.Writer) error {
	if _, err := w.Write(r.text); err != nil || r.large == nil {
		return err
	}
	if err := w.Conn().Send(msgblock.Wrap(r.large)); err != nil {
		return err
	}
	_, err := w.WriteString("\r\n")
	return err
}

// The functions that make a reply append its text to buf.

func lineReply(buf []byte, line string) reply {
	return reply{text: append(append(buf, line...), "\r\n"...)}
}

func numberReply(buf []byte, kind byte, n int64) reply {
	return reply{text: append(strconv.AppendInt(append(buf, kind), n, 10), "\r\n"...)}
}

// stringReply copies value if it is small, and otherwise keeps it.
func stringReply(buf, value []byte) reply {
	header := numberReply(buf, '$', int64(len(value))).text
	if len(value) > maxSmall {
		return reply{text: header, large: value}
	}
	return reply{text: append(append(header, value...), "\r\n"...)}
}

// errorReply blanks control characters: in a client's text they could end the line,
// and the client would read the rest as another reply.
func errorReply(buf []byte, err error) reply {
	line := []byte("-" + err.Error())
	for i, c := range line {
		if c < ' ' || c == 0x7f {
			line[i] = ' '
		}
	}
	return lineReply(buf, string(line))
}
