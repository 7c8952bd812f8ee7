package proactor

import (
	"errors"
	"sync"
	"syscall"

	"github.com/goace/goace/internal/sys/sendfile"
)

// This file carries out stepSendFile, which is the same on every back end. The
// step runs on a goroutine of its own, because sendfile(2) may wait for a disk.

// diskThreads bounds the threads that wait for disks on behalf of one loop.
const diskThreads = 16

// fileSender holds a proactor's sendfile steps. The zero value is ready, and the
// methods are for the loop.
type fileSender struct {
	diskSlots  chan struct{}
	goroutines sync.WaitGroup
	ended      worklist[*op] // awaiting the completion phase
}

// diskSemaphore returns a channel that holds one element for each system call
// that may be waiting for a disk. The emulation's file workers share it.
func (s *fileSender) diskSemaphore() chan struct{} {
	if s.diskSlots == nil {
		s.diskSlots = make(chan struct{}, diskThreads)
	}
	return s.diskSlots
}

// start begins to send the rest of o's file, or reports that sendfile cannot be used.
func (s *fileSender) start(o *op) bool {
	p, d := o.handle.proactor, o.details
	file := &limitedFile{fd: uintptr(d.other.fd), slots: s.diskSemaphore(), stopped: make(chan struct{})}
	transfer, err := sendfile.New(int(o.handle.fd), file, d.offset, d.left)
	if err != nil {
		return false
	}
	d.sending = &fileTransfer{transfer, file}
	s.goroutines.Go(func() {
		transfer.Run(nil)
		// Unlike Post and sendCommand, this must work after Close and at any load.
		p.mu.Lock()
		p.commands = append(p.commands, command{action: endSendFile, op: o})
		p.mu.Unlock()
		p.loop.WakeIfAsleep()
	})
	return true
}

// A fileTransfer is a sendfile step in progress.
type fileTransfer struct {
	transfer *sendfile.Transfer
	file     *limitedFile
}

// stop has the step end soon. It must not be called twice.
func (t *fileTransfer) stop() {
	t.transfer.Stop()
	close(t.file.stopped)
}

// sendFileDone takes the result of a sendfile step, in the completion phase.
func (o *op) sendFileDone() {
	d := o.details
	result := d.sending.transfer.Progress()
	d.sending = nil
	o.moved += result.Sent
	d.offset += result.Sent
	d.left -= result.Sent
	switch {
	case errors.Is(result.Err, errors.ErrUnsupported):
		d.mustCopy = true
		o.stepDone(0, nil)
	case errors.Is(result.Err, sendfile.ErrStopped):
		o.stepDone(0, nil) // which knows why o was cancelled
	default:
		o.stepDone(0, result.Err)
	}
}

// A limitedFile is a [syscall.RawConn] whose Control first takes a slot in the
// loop's disk semaphore. A transfer calls Control for each system call, and so holds
// no slot while it waits for its peer. The operation keeps the file descriptor open.
type limitedFile struct {
	fd      uintptr
	slots   chan struct{}
	stopped chan struct{} // closed to end the wait for a slot
}

func (f *limitedFile) SyscallConn() (syscall.RawConn, error) { return f, nil }
func (f *limitedFile) Read(func(uintptr) bool) error         { return errors.ErrUnsupported }
func (f *limitedFile) Write(func(uintptr) bool) error        { return errors.ErrUnsupported }

func (f *limitedFile) Control(use func(fd uintptr)) error {
	select {
	case f.slots <- struct{}{}:
	case <-f.stopped:
		return sendfile.ErrStopped
	}
	use(f.fd)
	<-f.slots
	return nil
}
