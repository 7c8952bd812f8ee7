package proactor

// HasSurplus reports whether the loop has a reason to wake up and trim. The loop
// must not be running.
func (p *Proactor) HasSurplus() bool { return (*dispatcher)(p).HasSurplus() }

// QueueCapacity is the room in the queues that every back end has.
func (p *Proactor) QueueCapacity() int {
	return cap(p.commands) + cap(p.spareCommands) + cap(p.completing.items)
}
