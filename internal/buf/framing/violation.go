package framing

// A Violation is an error that says that a peer has broken its protocol's framing. The engine
// counts the closes that one causes, also for the protocols that are built on it.
type Violation string

func (v Violation) Error() string { return string(v) }
