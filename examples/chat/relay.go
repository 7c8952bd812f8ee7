package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"log"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/goace/goace/connector"
	"github.com/goace/goace/svc"
	"github.com/goace/goace/svc/websocket"
)

const (
	pingInterval = time.Second
	// redisTimeout limits connecting, and the wait for each reply.
	redisTimeout = 3 * time.Second
)

// A deliverFunc takes another instance's message, which is valid until it returns. It may wait.
type deliverFunc func(ctx context.Context, room []byte, t websocket.Type, msg []byte) error

// A relay exchanges messages with the other instances, on one connection to Redis.
//
// RESP3 lets that connection both subscribe and publish. The answer to each PUBLISH then
// shares a queue with the messages, so the outbox cannot outrun the subscription.
type relay struct {
	address  string
	instance uint64
	deliver  deliverFunc
	cancel   context.CancelFunc
	outbox   outbox

	publishing sync.Mutex // puts messages into the outbox in the order of their positions
	position   uint64

	// The rest belongs to the reader of the connection, and between connections to Maintain.
	progress  progress
	readErr   error  // why the reader ended
	failing   bool   // whether a failure is the last thing that was logged
	attempted func() // lets startRelay return
}

// startRelay returns once the first attempt to subscribe has succeeded or failed. Its error
// is for an invalid address.
func startRelay(engine *svc.Engine, address string, deliver deliverFunc) (*relay, error) {
	dialer, err := connector.New(engine, connector.Config{Timeout: redisTimeout, Conn: svc.ConnConfig{KeepReading: true}})
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	attempted, ended := make(chan struct{}), make(chan error, 1)
	r := &relay{
		address: address, instance: rand.Uint64(), deliver: deliver, cancel: cancel, //nolint:gosec // it need not be secret
		attempted: sync.OnceFunc(func() { close(attempted) }),
	}
	go func() { ended <- r.maintain(ctx, dialer) }()
	select {
	case <-attempted:
		return r, nil
	case err := <-ended:
		return nil, err
	}
}

// stop disconnects once Redis has taken every message.
func (r *relay) stop() { r.outbox.onEmpty(r.cancel) }

// publish sends a message to the other instances if Redis is up, and may pause from. It
// reports false if too much is waiting for Redis.
func (r *relay) publish(from sender, room string, t websocket.Type, msg []byte) bool {
	r.publishing.Lock()
	defer r.publishing.Unlock()
	e := envelope{r.instance, r.position + headerSize + uint64(len(room)) + uint64(len(msg)), t, msg}
	if !r.outbox.put(from, e.position, e.command(room)) {
		return false
	}
	r.position = e.position
	return true
}

func (r *relay) maintain(ctx context.Context, dialer *connector.Connector) error {
	var reader sync.WaitGroup
	newHandler := func() svc.Handler {
		return svc.NewNetHandler(func(conn *svc.NetConn) {
			reader.Go(func() {
				r.readErr = r.serve(ctx, conn)
				r.outbox.reset(nil)
				conn.Conn().Abort() // since a stalled Redis would delay an orderly close
				_ = conn.Close()
			})
		})
	}
	onRetry := func(cause error, _ time.Duration) {
		if reader.Wait(); r.readErr != nil {
			cause, r.readErr = r.readErr, nil
		}
		if !r.failing && ctx.Err() == nil {
			log.Printf("rooms are not shared: Redis at %s: %v", r.address, cause)
		}
		r.failing = true
		r.attempted()
	}
	return dialer.Maintain(ctx, "tcp", r.address, newHandler,
		connector.Backoff{Min: 50 * time.Millisecond, Max: 500 * time.Millisecond, OnRetry: onRetry})
}

// serve subscribes, and handles replies until the connection fails.
func (r *relay) serve(ctx context.Context, conn *svc.NetConn) error {
	out := conn.Conn() // whose Write never waits
	send := func(args ...string) error {
		_, err := out.Write(appendCommand(nil, args...))
		return err
	}
	// A failure in these means that the connection is closing, and reading gives the cause.
	_ = send("HELLO", "3")
	_ = send("PSUBSCRIBE", channelPrefix+"*")
	_, _ = out.Schedule(pingInterval, pingInterval, func() error { return send("PING") })

	replies := replyReader{in: bufio.NewReaderSize(timedReader{conn}, 64<<10)}
	for subscribed := false; ; {
		reply, err := replies.next()
		switch {
		case err != nil:
			return err
		case reply.kind == ':':
			if !r.outbox.answered() {
				return fmt.Errorf("%w: an answer to no command", errBadReply)
			}
		case reply.kind == '+': // the answer to PING
			r.outbox.allow(r.progress.limit(time.Now()))
		case reply.isPush("psubscribe", 3) && !subscribed:
			subscribed = true
			r.outbox.reset(out)
			if r.failing {
				log.Printf("rooms are shared again: Redis at %s", r.address)
			}
			r.failing = false
			r.attempted()
		case reply.isPush("pmessage", 4):
			if err := r.receive(ctx, reply.values[2], reply.values[3]); err != nil {
				return err
			}
		}
	}
}

// receive delivers a message, unless it is this instance's own, malformed or late.
func (r *relay) receive(ctx context.Context, channel, payload []byte) error {
	e, ok := parseEnvelope(payload)
	if !ok || e.instance == r.instance {
		return nil
	}
	if e.kind == reportKind {
		if now := time.Now(); binary.BigEndian.Uint64(e.msg) == r.instance {
			r.progress.reported(e.instance, e.position, now)
			r.outbox.allow(r.progress.limit(now))
		}
		return nil
	}
	fresh, mustReport := r.progress.read(e.instance, e.position)
	if !fresh {
		return nil
	}
	if mustReport {
		report := envelope{r.instance, e.position, reportKind, binary.BigEndian.AppendUint64(nil, e.instance)}
		r.outbox.putFirst(report.command(""))
	}
	return r.deliver(ctx, bytes.TrimPrefix(channel, []byte(channelPrefix)), e.kind, e.msg)
}

// A timedReader gives each read redisTimeout.
type timedReader struct{ conn *svc.NetConn }

func (r timedReader) Read(p []byte) (int, error) {
	_ = r.conn.SetReadDeadline(time.Now().Add(redisTimeout)) // if this fails, so does Read
	return r.conn.Read(p)
}
