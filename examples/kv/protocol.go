package main

import (
	"bytes"
	"context"
	"fmt"

	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

// A session gathers one client's elements into commands.
type session struct {
	parser parser
	store  *store

	words   [][]byte // of the array so far
	size    int      // their bytes
	missing int      // the strings that it still lacks
}

// newProtocol returns the module that answers one client.
func newProtocol(p parser, data *store) *module.Module {
	s := &session{parser: p, store: data}
	return module.Func("redis", s.put, nil)
}

func (s *session) put(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	if b.Type() != msgblock.Data {
		return t.PutNext(ctx, b)
	}
	command, err := s.add(b.Bytes())
	b.Release()
	switch {
	case err != nil:
		if err := t.Reply(ctx, errorReply(err)); err != nil {
			return err
		}
		hangup := msgblock.New(0)
		hangup.SetType(msgblock.Hangup)
		return t.Reply(ctx, hangup)
	case len(command) > 0:
		return t.Reply(ctx, execute(s.store, command))
	}
	return nil
}

// add takes one element, and returns the command that it completes, if any.
func (s *session) add(frame []byte) (command [][]byte, err error) {
	if s.missing > 0 && frame[0] != '$' {
		return nil, protocolError(fmt.Sprintf("expected '$', got '%s'", frame[:1]))
	}
	e, err := s.parser.parse(frame)
	switch {
	case err != nil:
		return nil, err
	case e.kind == 0:
		return splitInline(e.text)
	case e.kind == '*':
		s.missing, s.size = e.count, 0
		return nil, nil
	case s.missing == 0:
		return nil, protocolError("expected '*', got '$'")
	}
	// There is room for the largest value, with a key and a name.
	if s.size += len(e.text); s.size > s.parser.maxValue+maxLine {
		return nil, protocolError("too big multibulk request")
	}
	s.words = append(s.words, bytes.Clone(e.text))
	if s.missing--; s.missing == 0 {
		command, s.words = s.words, nil
	}
	return command, nil
}
