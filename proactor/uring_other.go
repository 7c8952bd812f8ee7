//go:build !linux

package proactor

import (
	"errors"
	"fmt"
)

func newRingDriver(*Proactor) (driver, func(work func()), error) {
	return nil, nil, fmt.Errorf("it needs Linux: %w", errors.ErrUnsupported)
}
