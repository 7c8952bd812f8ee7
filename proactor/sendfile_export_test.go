package proactor

// DiskThreads is the bound on one loop's threads that wait for disks.
const DiskThreads = diskThreads

// OccupyDiskThreads acts as if all of p's threads for disks were waiting, until
// release is called. The loop must not be running.
func OccupyDiskThreads(p *Proactor) (release func()) {
	slots := p.files.diskSemaphore()
	for range diskThreads {
		slots <- struct{}{}
	}
	return func() {
		for range diskThreads {
			<-slots
		}
	}
}
