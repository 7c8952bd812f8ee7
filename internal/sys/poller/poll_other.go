//go:build !unix && !windows

package poller

import (
	"errors"
	"fmt"
)

// NewPoll fails: only Unix and Windows have a poller.
func NewPoll() (Poller, error) {
	return nil, fmt.Errorf("poll needs Unix or Windows: %w", errors.ErrUnsupported)
}
