//go:build !unix

package poller

import (
	"errors"
	"fmt"
)

// NewPoll fails: poll(2) exists only on Unix.
func NewPoll() (Poller, error) {
	return nil, fmt.Errorf("poll needs a Unix system: %w", errors.ErrUnsupported)
}
