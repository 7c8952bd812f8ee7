// Package surplus finds and frees the capacity that a burst left in a slice.
package surplus

// Up to smallCapacity elements, shrinking saves too little to be worth an
// allocation.
const smallCapacity = 1024

// Of reports whether capacity is large and mostly unused.
func Of(used, capacity int) bool { return capacity > smallCapacity && used < capacity/4 }

// In reports whether Trim would replace s.
func In[T any](s []T) bool { return Of(len(s), cap(s)) }

// Trim returns s, or a copy that fits if s has a surplus.
func Trim[T any](s []T) []T {
	if !In(s) {
		return s
	}
	return append([]T(nil), s...) // slices.Clone of an empty slice may keep its array
}
