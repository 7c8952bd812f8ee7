//go:build goacedebug

package svc

import "github.com/goace/goace/msgblock"

// lend calls HandleMessage with a writer and a message that exist for this call alone.
// Afterwards the writer panics, and releasing the block has overwritten the message.
func lend(h MessageHandler, w *Writer, msg []byte) error {
	lent, message := new(*w), msgblock.Copy(msg)
	defer func() {
		*w, *lent = *lent, Writer{}
		message.Release()
	}()
	return h.HandleMessage(lent, message.Bytes())
}
