package frame

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/goace/goace/module"
	"github.com/goace/goace/msgblock"
	"github.com/goace/goace/task"
)

// Module returns a passive module that decodes the [msgblock.Data] going up and
// encodes that going down. Other messages pass through. Errors return to
// whoever put the message.
//
// A hang-up ends the input: it goes on behind the last frame, and its put fails
// with [ErrTruncated] if part of a frame is left. Shutting the stream down
// reports the same. If the module is removed or replaced, even from the handler
// of one of its frames, the input after that frame goes on undecoded.
//
// A frame that the next stage refuses is lost and those behind it stay held
// until the next put, so send input with a waiting or forcing put.
func (f *Format) Module(name string) *module.Module {
	r := &reader{decoder: *f.NewDecoder()}
	return module.New(name,
		task.New(task.Config{Put: r.put, Close: r.close}),
		task.New(task.Config{Put: f.write}))
}

func (f *Format) write(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	if b.Type() == msgblock.Data {
		var err error
		if b, err = f.Encode(b); err != nil {
			return err
		}
	}
	return t.PutNext(ctx, b)
}

// A reader is the state of the module's upward side. It does not hold mu while it
// passes a frame to the next stage, because that stage may put input to this module
// again, or remove it.
type reader struct {
	mu      sync.Mutex
	decoder Decoder
	hangup  *msgblock.Block // arrived while the module was being removed; close forwards it after the undecoded input
}

func (r *reader) put(ctx context.Context, t *task.Task, b *msgblock.Block) error {
	switch b.Type() {
	case msgblock.Data:
		r.mu.Lock()
		r.decoder.Feed(b)
		r.mu.Unlock()
		return r.deliver(ctx, t)
	case msgblock.Hangup:
		err := r.end(ctx, t)
		r.mu.Lock()
		if t.Retiring() {
			r.hangup.Release()
			r.hangup = b
			r.mu.Unlock()
			return err
		}
		r.decoder.Release()
		r.mu.Unlock()
		return errors.Join(err, t.PutNext(ctx, b))
	}
	return t.PutNext(ctx, b)
}

func (r *reader) end(ctx context.Context, t *task.Task) error {
	r.mu.Lock()
	r.decoder.End()
	r.mu.Unlock()
	return r.deliver(ctx, t)
}

func (r *reader) deliver(ctx context.Context, t *task.Task) error {
	for !t.Retiring() {
		frame, err := r.next()
		if frame == nil {
			if err == io.EOF { //nolint:errorlint // a split function's wrapped EOF is a failure
				return nil
			}
			return err
		}
		if err := t.PutNext(ctx, frame); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) next() (*msgblock.Block, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.decoder.Next()
}

func (r *reader) close(ctx context.Context, t *task.Task, why task.Reason) error {
	var err error
	if why == task.Drained && r.decoder.Buffered() > 0 {
		err = r.end(ctx, t)
	}
	for _, b := range []*msgblock.Block{r.decoder.Rest(), r.hangup} {
		if b != nil && why == task.Retired {
			err = errors.Join(err, t.Bypass(b))
		} else {
			b.Release()
		}
	}
	return err
}
