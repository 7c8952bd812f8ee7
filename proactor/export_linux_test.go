package proactor

// AllowsMultishot reports whether io_uring receives from h with multishot. The loop
// must not be running.
func (h *Handle) AllowsMultishot() bool { return h.allowsMultishot() }
