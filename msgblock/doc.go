// Package msgblock provides counted, pooled message buffers that pass between
// goroutines without copying. It is the counterpart of ACE_Message_Block and
// ACE_Data_Block.
//
// A [Block] is a view of a buffer:
//
//	0         read offset   write offset     Size      Capacity
//	| already read |    Len     |    Space    |   spare   |
//
// The buffer holds what all its views share: the bytes, the size, the [Type],
// the shared flags and the attached value. Each view has its own offsets,
// priority, deadline, execution time, flags and continuation. Views linked by
// [Block.SetNext] form a chain, which is one message.
//
// # Ownership
//
// Every view has one owner, who calls [Block.Release] once or hands the view
// on. A view owns its continuation. After the release neither the view nor any
// slice that it returned may be used. A forgotten release costs only a chance
// to reuse the memory, and the hook given to [Block.Attach] does not run.
// Reused memory never shows its previous contents.
//
// # Concurrency
//
// No method waits, except on a reader or writer passed to it. A view is for one
// goroutine at a time. Different views of one buffer may be read, duplicated,
// split and released concurrently, and the two sides of a split may also be
// written concurrently. Any other change to what views share needs the caller's
// own synchronisation.
//
// # Windows
//
// The views that [Block.Split] and [Block.Slice] make are windows on part of a
// buffer. A window's Size is that of its part, while its Capacity is that of the
// whole buffer, which it keeps alive. As long as the buffer has another view, a
// window neither grows nor turns written bytes into space, so appending to it
// cannot overwrite the bytes of another window. [Block.Rewind] stops at a window's
// start, and [Block.Truncate] makes a window of any view whose buffer is shared.
//
// # Debugging
//
// A second release of a view panics unless the view has been reused in between.
// Under the build tag goacedebug nothing is reused: every use after release
// panics and says where the view was made and released, freed memory is
// overwritten, and [Leaks] tells where the live views were made.
package msgblock
