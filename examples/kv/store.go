package main

import (
	"bytes"
	"errors"
	"math"
	"strconv"
	"sync"
)

// entryOverhead is about what the map spends on an entry, beside its bytes.
const entryOverhead = 96

// maxSmall divides words and values into two kinds. A small one is cheap to copy, so
// whoever keeps it makes a copy, and may overwrite that. A large one is shared between
// the command, the store and replies, and so never changes.
const maxSmall = 512

var (
	errFull       = errors.New("OOM command not allowed when used memory > 'maxmemory'")
	errNotInteger = errors.New("ERR value is not an integer or out of range")
	errOverflow   = errors.New("ERR increment or decrement would overflow")
)

// A store is shared by every loop.
type store struct {
	mu     sync.Mutex
	values map[string][]byte
	room   int // in bytes
}

func newStore(maxMemory int) *store { return &store{values: map[string][]byte{}, room: maxMemory} }

func cost(key, value []byte) int { return len(key) + len(value) + entryOverhead }

// view calls f with the key's value, if it has one, while the store is locked.
// f must not keep a small value.
func (s *store) view(key []byte, f func(value []byte)) (found bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	value, found := s.values[string(key)]
	if found {
		f(value)
	}
	return found
}

// set copies value if it is small, and otherwise keeps it.
func (s *store) set(key, value []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.setLocked(key, value)
}

func (s *store) setLocked(key, value []byte) error {
	old, found := s.values[string(key)]
	small := len(value) <= maxSmall
	if found && small && len(value) == len(old) {
		copy(old, value)
		return nil
	}
	room := s.room - cost(key, value)
	if found {
		room += cost(key, old)
	}
	if room < 0 {
		return errFull
	}
	if small {
		value = bytes.Clone(value)
	}
	s.values[string(key)], s.room = value, room
	return nil
}

func (s *store) delete(keys [][]byte) (deleted int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		if old, found := s.values[string(key)]; found {
			delete(s.values, string(key))
			s.room += cost(key, old)
			deleted++
		}
	}
	return deleted
}

func (s *store) increment(key []byte) (n int64, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if old, found := s.values[string(key)]; found {
		var ok bool
		if n, ok = parseInteger(old); !ok {
			return 0, errNotInteger
		}
	}
	if n == math.MaxInt64 {
		return 0, errOverflow
	}
	return n + 1, s.setLocked(key, strconv.AppendInt(nil, n+1, 10))
}
