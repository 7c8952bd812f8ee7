package stage

// A Handle lets the other packages of this module get from a task to its [Stage].
// T is always *task.Task, which this package cannot import.
//
// task.Task embeds a Handle, and so inherits the unexported method that [Task]
// asks for. Handle must have no exported field or method: those would be inherited
// too, and become public.
type Handle[T any] struct {
	stage   *Stage
	sibling T // the other task of the module, set by ClaimPair
}

// NewHandle returns the handle of the task whose stage is s.
func NewHandle[T any](s *Stage) Handle[T] { return Handle[T]{stage: s} }

//nolint:unused // It is called through the Task constraint, which the linter does not follow.
func (h *Handle[T]) stageHandle() *Handle[T] { return h }

// Task is the constraint that *task.Task satisfies.
type Task[T any] interface {
	comparable
	stageHandle() *Handle[T]
	Next() T
	SetNext(T)
}

// Of returns the stage of t.
func Of[T Task[T]](t T) *Stage { return t.stageHandle().stage }

// Sibling returns the other task of the module that h's task is in, or nil.
func Sibling[T any](h *Handle[T]) T { return h.sibling }
