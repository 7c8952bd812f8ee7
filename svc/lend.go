//go:build !goacedebug

package svc

// lend calls HandleMessage. Under the build tag goacedebug it also catches a handler
// that keeps what it has borrowed.
func lend(h MessageHandler, w *Writer, msg []byte) error { return h.HandleMessage(w, msg) }
