//go:build windows

package proactor_test

import (
	"errors"
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/windows"

	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/proactor"
)

func TestWhatWindowsLacksIsUnsupported(t *testing.T) {
	for _, backend := range []proactor.Backend{proactor.URing, proactor.Epoll} {
		_, err := proactor.New(proactor.Config{Backend: backend})
		assert.ErrorIs(t, err, errors.ErrUnsupported, backend)
	}
	r := newRig(t, proactor.Config{})
	out, in := r.pipe()
	r.do(out.Read, msgblock.New(1)).fails(errors.ErrUnsupported)
	r.do(in.Write, text("x")).fails(errors.ErrUnsupported)
	r.start(out.WaitReadable).fails(errors.ErrUnsupported)
	r.transmit(in, proactor.Transmission{File: tempFile(t, []byte("x"))}).fails(errors.ErrUnsupported)
}

func TestFileIsNotInheritedAndKeepsItsPosition(t *testing.T) {
	r := newRig(t, proactor.Config{})
	content := noise(100_000)
	file := tempFile(t, content)
	_, err := file.Seek(7, io.SeekStart)
	require.NoError(t, err)
	var reads []*call
	for i := range 50 {
		h, err := r.Open(file)
		require.NoError(t, err)
		assertNotInherited(t, h.FD())
		reads = append(reads, r.at(h.ReadAt, emptyViews(10, 10), int64(i*100)))
	}
	for i, read := range reads {
		sameBytes(t, content[i*100:][:100], []byte(read.ok()))
	}
	position, err := file.Seek(0, io.SeekCurrent)
	require.NoError(t, err)
	assert.EqualValues(t, 7, position)
}

func TestOverlappedFile(t *testing.T) {
	r := newRig(t, proactor.Config{})
	file, err := os.OpenFile(tempFile(t, nil).Name(), os.O_RDWR|windows.O_FILE_FLAG_OVERLAPPED, 0)
	require.NoError(t, err)
	h := r.adopt(file)
	r.at(h.WriteAt, text("abc"), 2).ok()
	assert.Equal(t, "bc", string(r.at(h.ReadAt, msgblock.New(9), 3).fails(io.EOF).data))
}
