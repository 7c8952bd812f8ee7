// Package stage is the state machine, the queue and the workers of a task.
//
// Package task wraps a [Stage] in the public Task, and keeps only the path of a
// message through passive tasks, which has to be fast. Package stream gets the
// Stage of a task from [Of], for the operations that are not public. A method of
// Stage that has the name of a method of task.Task has its contract too.
package stage
