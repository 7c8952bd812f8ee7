// Package hook lets one package of the library call into another, which exports nothing for it.
package hook

// A Hook is embedded in an exported type, to which it adds no size and no exported method.
// It lets a package that may import this one call the methods of the unexported type T.
// It must not be the last field, which Go pads if it is empty.
type Hook[T any] struct{}

func (Hook[T]) hooked() (zero T) { return zero }

// Of returns the zero T of the Hook that owner embeds.
func Of[T any](owner interface{ hooked() T }) T { return owner.hooked() }
