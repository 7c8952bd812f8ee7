package monitor

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// A registry holds the sources of one kind, under distinct names that are valid UTF-8.
// Prometheus rejects other names.
type registry[T any] struct {
	mu     sync.Mutex
	byName map[string]*entry[T]
}

type entry[T any] struct {
	name    string
	source  T
	history history
}

func (r *registry[T]) add(name string, source T) (remove func()) {
	name = validText(name)
	e := &entry[T]{name: name, source: source}
	r.mu.Lock()
	defer r.mu.Unlock()
	for n := 2; r.byName[e.name] != nil; n++ {
		e.name = name + "#" + strconv.Itoa(n)
	}
	if r.byName == nil {
		r.byName = map[string]*entry[T]{}
	}
	r.byName[e.name] = e
	return sync.OnceFunc(func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.byName, e.name)
	})
}

// list returns the entries in the order of their names.
func (r *registry[T]) list() []*entry[T] {
	r.mu.Lock()
	entries := slices.Collect(maps.Values(r.byName))
	r.mu.Unlock()
	slices.SortFunc(entries, func(a, b *entry[T]) int { return strings.Compare(a.name, b.name) })
	return entries
}

func validText(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }
