package main

import (
	"bytes"
	"fmt"
	"io"

	"github.com/goace/goace/svc"
)

// maxIdleWords is the most words that a session keeps room for between commands.
const maxIdleWords = 16

// A session is one client's handler. It gathers frames into commands, and answers them.
type session struct {
	svc.BaseHandler
	parser parser
	store  *store

	words   [][]byte // of the command so far
	size    int      // their bytes
	missing int      // the strings that its array still lacks
	small   []byte   // holds the words that fit in maxSmall bytes, and is reused
}

var _ svc.MessageHandler = (*session)(nil)

func (s *session) HandleMessage(w *svc.Writer, frame []byte) error {
	complete, err := s.add(frame)
	switch {
	case err != nil:
		if err := errorReply(w.AvailableBuffer(), err).send(w); err != nil {
			return err
		}
		return io.EOF // closes the connection once the replies have been sent
	case complete:
		return s.answer(w.AvailableBuffer()).send(w)
	}
	return nil
}

// add takes one frame, and reports whether it completes a command.
func (s *session) add(frame []byte) (complete bool, err error) {
	switch kind := frame[0]; {
	case s.missing > 0 && kind == '$':
		return s.addStrings(frame)
	case s.missing > 0:
		return false, protocolError(fmt.Sprintf("expected '$', got '%s'", frame[:1]))
	case kind == '*':
		count, size, err := parseCount(frame)
		if s.missing = count; count == 0 {
			return false, err
		}
		return s.addStrings(frame[size:])
	case kind == '$':
		if _, _, err := s.parser.parseString(frame); err != nil {
			return false, err
		}
		return false, protocolError("expected '*', got '$'")
	}
	line, _, err := parseInline(frame)
	if err == nil {
		err = splitInline(line, s.addWord)
	}
	return err == nil && len(s.words) > 0, err
}

func (s *session) addStrings(data []byte) (complete bool, err error) {
	for ; len(data) > 0; s.missing-- {
		word, size, err := s.parser.parseString(data)
		if err != nil {
			return false, err
		}
		// There is room for the largest value, with a key and a name.
		if s.size+len(word) > s.parser.maxValue+maxLine {
			return false, protocolError("too big multibulk request")
		}
		s.addWord(word)
		data = data[size:]
	}
	return s.missing == 0, nil
}

// addWord copies word, because the frame that holds it is only borrowed.
func (s *session) addWord(word []byte) {
	if start := len(s.small); start+len(word) <= maxSmall {
		s.small = append(s.small, word...)
		word = s.small[start:]
	} else {
		word = bytes.Clone(word)
	}
	s.words = append(s.words, word)
	s.size += len(word)
}

// answer runs the complete command, builds its reply in buf, and starts the next command.
func (s *session) answer(buf []byte) reply {
	r := execute(buf, s.store, s.words)
	clear(s.words) // an idle client must not keep a large word alive
	s.words, s.size, s.small = s.words[:0], 0, s.small[:0]
	if cap(s.words) > maxIdleWords {
		s.words = nil
	}
	return r
}
