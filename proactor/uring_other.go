//go:build !linux

package proactor

import "errors"

func newRingDriver(*Proactor) (driver, func(work func()), error) {
	return nil, nil, errors.New("it needs Linux")
}
