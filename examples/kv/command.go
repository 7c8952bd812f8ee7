package main

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/goace/goace/msgblock"
)

var errSyntax = errors.New("ERR syntax error")

// execute runs a command, whose words it may keep, and returns the reply.
func execute(s *store, command [][]byte) *msgblock.Block {
	given, args := command[0][:min(len(command[0]), 128)], command[1:]
	switch name := lowerASCII(given); {
	case name == "ping" && len(args) == 0:
		return msgblock.CopyString("+PONG\r\n")
	case (name == "ping" || name == "echo") && len(args) == 1:
		return stringReply(args[0])
	case name == "get" && len(args) == 1:
		if value, found := s.get(args[0]); found {
			return stringReply(value)
		}
		return msgblock.CopyString("$-1\r\n")
	case name == "set" && len(args) == 2:
		if err := s.set(args[0], args[1]); err != nil {
			return errorReply(err)
		}
		return msgblock.CopyString("+OK\r\n")
	case name == "set" && len(args) > 2:
		return errorReply(errSyntax)
	case name == "del" && len(args) > 0:
		return numberLine(':', s.delete(args))
	case name == "incr" && len(args) == 1:
		n, err := s.increment(args[0])
		if err != nil {
			return errorReply(err)
		}
		return numberLine(':', n)
	case name == "ping", name == "echo", name == "get", name == "set", name == "del", name == "incr":
		return errorReply(fmt.Errorf("ERR wrong number of arguments for '%s' command", name))
	}
	return errorReply(fmt.Errorf("ERR unknown command '%s'", given))
}

// lowerASCII leaves other letters alone, some of which Unicode would turn into ASCII.
func lowerASCII(text []byte) string {
	lower := make([]byte, len(text))
	for i, c := range text {
		if lower[i] = c; 'A' <= c && c <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return string(lower)
}

func numberLine(kind byte, n int64) *msgblock.Block {
	line := append(make([]byte, 0, maxHeader), kind)
	return msgblock.Copy(append(strconv.AppendInt(line, n, 10), "\r\n"...))
}

// stringReply sends value itself, and not a copy, so it must never change.
func stringReply(value []byte) *msgblock.Block {
	header, body := numberLine('$', int64(len(value))), msgblock.Wrap(value)
	header.SetNext(body)
	body.SetNext(msgblock.CopyString("\r\n"))
	return header
}

// errorReply blanks control characters: in a client's text they could end the line,
// and make the rest pass for another reply.
func errorReply(err error) *msgblock.Block {
	line := []byte("-" + err.Error())
	for i, c := range line {
		if c < ' ' || c == 0x7f {
			line[i] = ' '
		}
	}
	return msgblock.Copy(append(line, "\r\n"...))
}
