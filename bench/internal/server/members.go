package server

import (
	"slices"
	"sync"
)

// Members is the list of a hub's members. Any goroutine may use it.
type Members[T comparable] struct {
	mu   sync.Mutex
	list []T
}

// Add adds a member.
func (m *Members[T]) Add(member T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.list = append(m.list, member)
}

// Remove removes a member.
func (m *Members[T]) Remove(member T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.list = slices.DeleteFunc(slices.Clone(m.list), func(other T) bool { return other == member })
}

// All returns the members in a slice that later calls leave as it is.
func (m *Members[T]) All() []T {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.list
}
