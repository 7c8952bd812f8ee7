package main

import (
	"errors"
	"math"
	"strconv"
	"sync"
)

// entryOverhead is about what the map spends on an entry, beside its bytes.
const entryOverhead = 96

var (
	errFull       = errors.New("OOM command not allowed when used memory > 'maxmemory'")
	errNotInteger = errors.New("ERR value is not an integer or out of range")
	errOverflow   = errors.New("ERR increment or decrement would overflow")
)

// A store is shared by every loop. Values are replaced, and never changed in place.
type store struct {
	mu     sync.Mutex
	values map[string][]byte
	room   int // in bytes
}

func newStore(maxMemory int) *store { return &store{values: map[string][]byte{}, room: maxMemory} }

func cost(key, value []byte) int { return len(key) + len(value) + entryOverhead }

func (s *store) get(key []byte) (value []byte, found bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	value, found = s.values[string(key)]
	return value, found
}

func (s *store) set(key, value []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.setLocked(key, value)
}

func (s *store) setLocked(key, value []byte) error {
	room := s.room - cost(key, value)
	if old, found := s.values[string(key)]; found {
		room += cost(key, old)
	}
	if room < 0 {
		return errFull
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
