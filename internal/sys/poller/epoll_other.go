//go:build !linux

package poller

import (
	"errors"
	"fmt"
)

// NewEpoll fails: epoll exists only on Linux.
func NewEpoll() (Poller, error) {
	return nil, fmt.Errorf("epoll needs Linux: %w", errors.ErrUnsupported)
}
