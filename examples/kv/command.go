package main

import (
	"errors"
	"fmt"
)

var errSyntax = errors.New("ERR syntax error")

// execute runs a command, and builds its reply in buf. It may keep large words.
func execute(buf []byte, s *store, command [][]byte) reply {
	given, args := command[0][:min(len(command[0]), 128)], command[1:]
	switch name := string(appendLower(make([]byte, 0, 8), given)); {
	case name == "ping" && len(args) == 0:
		return lineReply(buf, "+PONG")
	case (name == "ping" || name == "echo") && len(args) == 1:
		return stringReply(buf, args[0])
	case name == "get" && len(args) == 1:
		var r reply
		if found := s.view(args[0], func(value []byte) { r = stringReply(buf, value) }); found {
			return r
		}
		return lineReply(buf, "$-1")
	case name == "set" && len(args) == 2:
		if err := s.set(args[0], args[1]); err != nil {
			return errorReply(buf, err)
		}
		return lineReply(buf, "+OK")
	case name == "set" && len(args) > 2:
		return errorReply(buf, errSyntax)
	case name == "del" && len(args) > 0:
		return numberReply(buf, ':', s.delete(args))
	case name == "incr" && len(args) == 1:
		n, err := s.increment(args[0])
		if err != nil {
			return errorReply(buf, err)
		}
		return numberReply(buf, ':', n)
	case name == "ping", name == "echo", name == "get", name == "set", name == "del", name == "incr":
		return errorReply(buf, errors.New("ERR wrong number of arguments for '"+name+"' command"))
	}
	return errorReply(buf, fmt.Errorf("ERR unknown command '%s'", given))
}

// appendLower changes only ASCII letters, since Unicode would turn some others into ASCII.
func appendLower(buf, text []byte) []byte {
	for _, c := range text {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		buf = append(buf, c)
	}
	return buf
}
