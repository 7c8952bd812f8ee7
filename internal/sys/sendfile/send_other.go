//go:build !linux

package sendfile

import (
	"errors"
	"os"
)

func duplicateSocket(int) (*os.File, error) { return nil, errors.ErrUnsupported }

func (*Transfer) send(func()) error { return errors.ErrUnsupported }
